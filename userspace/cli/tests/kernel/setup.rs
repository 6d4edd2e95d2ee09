//! The first run on a machine that lacks something. That machine is a guest, whose files can be
//! spoiled freely, and whose apt and sudo are stand-ins that install nothing.

use frap_vm::{Output, Vm};

const MACHINE: &str = r#"
    mkdir -m 777 /trial
    cd /trial
    cp "$FRAP" frap
    ln -s /run/frap/busybox /usr/bin/env /usr/bin/setpriv .
    cat >sudo <<'END'
#!/bin/sh
echo "sudo: $*" >&2
exec "$@"
END
    cat >apt-get <<'END'
#!/bin/sh
[ "$1" != --simulate ] || printf 'Remv old-tool [1]\nInst seabios (1)\nInst qemu-system-x86 (1)\n'
END
    chmod a+rx frap sudo apt-get
    printf "$RELEASE" >/etc/os-release
    PATH=/trial FRAP_CACHE=/trial/cache setpriv --reuid=65534 frap vm exec -- true"#;

fn first_run_without_qemu(release: &str) -> Output {
    let vm = Vm::new()
        .cpus(1)
        .env("FRAP", env!("CARGO_BIN_EXE_frap"))
        .env("RELEASE", release);
    let outcome = vm.output(["sh", "-ec", MACHINE]).unwrap();
    assert_eq!(outcome.status, 2, "{outcome}");
    let missing = "qemu-system-x86_64 (in Debian: qemu-system-x86)";
    assert!(outcome.stderr_text().contains(missing), "{outcome}");
    outcome
}

#[test]
fn debian_says_what_apt_will_change_before_it_does() {
    let outcome = first_run_without_qemu(r#"ID=debian\nVERSION_ID="13"\n"#);
    let messages = outcome.stderr_text();
    let (before, _) = (messages
        .split_once(" install --no-install-recommends --yes qemu-system-x86 gcc "))
    .unwrap_or_else(|| panic!("apt was not run: {outcome}"));
    assert!(
        before.contains("will install or upgrade: seabios qemu-system-x86\n"),
        "{outcome}"
    );
    assert!(
        before.contains("will REMOVE, because of conflicts: old-tool\n"),
        "{outcome}"
    );
    assert!(
        before.lines().last().unwrap().starts_with("sudo: "),
        "{outcome}"
    );
}

#[test]
fn another_distribution_is_only_told_what_is_missing() {
    let outcome = first_run_without_qemu(r"ID=fedora\n");
    assert!(!outcome.stderr_text().contains("apt"), "{outcome}");
}

//! What a command finds in the guest, and how a guest's end is reported. Each test boots one.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use frap_vm::{Clock, Error, Failure, MAX_CPUS, Output, Result, Vm};

fn shell(vm: Vm, script: &str) -> Result<Output> {
    vm.time_limit(Duration::from_secs(180))
        .output(["sh", "-ec", script])
}

fn failure(result: Result<Output>) -> (Failure, String, String) {
    match result {
        Err(Error::Guest {
            failure,
            log,
            output,
        }) => (failure, log, output),
        other => panic!("expected the guest to fail: {other:?}"),
    }
}

#[test]
fn the_guest_is_ready_on_both_clocks() {
    let script = r#"
        nproc
        echo "$FRAP_CLOCK $FRAP_CACHE"
        cat /proc/litmus/active_plugin
        ls /dev/litmus/ctrl /sys/class/net
        rmmod frap
        insmod "$FRAP_MODULE"
        echo to stderr >/dev/stderr
        exit 7"#;
    let cache = frap_host::cache::cache_folder().unwrap();
    let cache = cache.display();
    for (clock, cpus) in [(Clock::Virtual, 1), (Clock::Host, 3)] {
        let outcome = shell(Vm::new().clock(clock).cpus(cpus), script).unwrap();
        let expected =
            format!("{cpus}\n{clock} {cache}\nP-FP\n/dev/litmus/ctrl\n\n/sys/class/net:\nlo\n");
        assert_eq!(outcome.stdout_text(), expected, "{outcome}");
        assert_eq!(outcome.stderr_text(), "to stderr\n");
        assert_eq!(outcome.status, 7);
        assert!(outcome.kernel_log.contains("Linux version 6.12"));
    }
}

#[test]
fn the_host_clock_is_told_its_rate_and_finds_it_right() {
    let log = shell(Vm::new().clock(Clock::Host), "true")
        .unwrap()
        .kernel_log;
    // Linux drops a refinement that is more than 1% from its first figure.
    let confirmed = log.contains("tsc_early_khz=") && log.contains("Refined TSC clocksource");
    assert!(confirmed || log.contains("kvm-clock"), "{log}");
}

#[test]
fn arguments_and_variables_stay_text() {
    let words: [&[u8]; 8] = [
        b"",
        b"a b",
        b"it's",
        b"$(echo x) `echo y`",
        b"*;\\",
        b"two\nlines",
        b"-n",
        b"\xff\xfe",
    ];
    let print = ["sh", "-c", r#"printf '<%s>' "$VALUE" "$@""#, "sh"].map(OsStr::new);
    let command = print.into_iter().chain(words.map(OsStr::from_bytes));
    let outcome = Vm::new().env("VALUE", "'$HOME'").output(command).unwrap();
    let expected = [b"<'$HOME'><", &words.join(&b"><"[..])[..], b">"].concat();
    assert_eq!(outcome.stdout, expected, "{outcome}");
}

#[test]
fn only_writes_to_a_share_reach_the_host() {
    let folder = tempfile::tempdir().unwrap();
    let shared = folder.path().join("a, 'b' ü");
    fs::create_dir(&shared).unwrap();
    fs::write(folder.path().join("file"), "host").unwrap();
    let script = r#"
        pwd
        touch written-by-the-guest
        cd "$SHARED"
        echo ' and guest' >>../file
        cp ../file copy"#;
    let outcome = shell(Vm::new().share(&shared).env("SHARED", &shared), script).unwrap();
    assert!(outcome.success(), "{outcome}");
    let here = std::env::current_dir().unwrap();
    assert_eq!(outcome.stdout_text().trim_end(), here.as_os_str());
    assert!(!here.join("written-by-the-guest").exists());
    assert_eq!(
        fs::read_to_string(folder.path().join("file")).unwrap(),
        "host"
    );
    assert_eq!(
        fs::read_to_string(shared.join("copy")).unwrap(),
        "host and guest\n"
    );
}

#[test]
fn output_arrives_whole_though_a_daemon_keeps_the_pipe_open() {
    let script = r#"setsid tail -f /dev/null & cat "$PROGRAM"; kill -SEGV $$"#;
    let program = std::env::current_exe().unwrap();
    let outcome = shell(Vm::new().env("PROGRAM", &program), script).unwrap();
    assert_eq!(outcome.status, 128 + 11);
    assert!(
        outcome.stdout == fs::read(program).unwrap(),
        "{} bytes",
        outcome.stdout.len()
    );
}

#[test]
fn a_missing_program_is_named() {
    let outcome = Vm::new().output(["no-such-program"]).unwrap();
    assert_eq!(outcome.status, 127);
    assert!(
        outcome.stderr_text().contains("no-such-program"),
        "{outcome}"
    );
}

#[test]
fn a_panic_fails_with_the_console() {
    let script = "echo c >/proc/sysrq-trigger";
    let (failure, log, _) = failure(shell(Vm::new(), script));
    let line = "Kernel panic - not syncing: sysrq triggered crash";
    assert_eq!(failure, Failure::KernelFault(line.into()));
    assert!(log.contains("sysrq_handle_crash"), "{log}");
}

#[test]
fn a_warning_fails_a_command_that_succeeded() {
    let script = "echo fine; echo '<4>WARNING: planted' >/dev/kmsg";
    let (failure, _, output) = failure(shell(Vm::new(), script));
    assert_eq!(failure, Failure::KernelFault("WARNING: planted".into()));
    assert_eq!(output, "fine\n");
}

#[test]
fn a_hang_after_a_fault_is_reported_as_the_fault() {
    let script = "echo '<4>BUG: planted' >/dev/kmsg; while :; do :; done";
    let (failure, ..) = failure(shell(Vm::new(), script));
    assert_eq!(failure, Failure::KernelFault("BUG: planted".into()));
}

#[test]
fn a_hang_ends_at_the_time_limit_with_the_stacks() {
    let limit = Duration::from_secs(30);
    let hang = ["sh", "-c", "echo started; mkfifo never; read line <never"];
    let (failure, log, output) =
        failure(Vm::new().clock(Clock::Host).time_limit(limit).output(hang));
    assert_eq!(failure, Failure::TimeLimit(limit));
    assert_eq!(output, "started\n");
    assert!(log.contains("Show backtrace of all active CPUs"), "{log}");
}

#[test]
fn a_guest_that_powers_off_has_not_succeeded() {
    let (failure, log, _) = failure(Vm::new().output(["/run/frap/busybox", "poweroff", "-f"]));
    assert!(matches!(failure, Failure::Stopped(_)), "{failure}");
    assert!(log.contains("Power down"), "{log}");
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    for (vm, cause) in [
        (Vm::new().cpus(0), "CPUs must be from 1 to 64, not 0"),
        (Vm::new().cpus(MAX_CPUS + 1), "not 65"),
        (Vm::new().shift(6), "shift must be from 0 to 5"),
        (Vm::new().memory_mib(1), "memory"),
        (Vm::new().time_limit(Duration::ZERO), "time limit"),
        (Vm::new().time_limit(Duration::MAX), "time limit"),
        (
            Vm::new().share("no-such-folder"),
            "cannot share no-such-folder",
        ),
        (Vm::new().share("Cargo.toml"), "not a folder"),
        (Vm::new().share("/"), "would hide"),
        (Vm::new().env("A B", ""), "not a name"),
        (Vm::new().env("A", "\0"), "NUL"),
    ] {
        let error = vm.output(["true"]).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let error = Vm::new().output([""; 0]).unwrap_err();
    assert_eq!(error.to_string(), "there is no command to run");
}

#[test]
fn the_counted_clock_does_not_leap_while_the_host_sends_a_file() {
    // Idle CPUs would move the clock to the next timer, which is seconds away, at each request.
    let script = "
        before=$(date +%s%N)
        for file in /usr/include/*.h; do : <$file; done
        echo $(( ($(date +%s%N) - before) / 1000 / $(ls /usr/include/*.h | wc -l) ))";
    for lockstep in [false, true] {
        let outcome = shell(Vm::new().cpus(2).lockstep(lockstep), script).unwrap();
        let microseconds: u64 = outcome
            .stdout_text()
            .trim()
            .parse()
            .expect("it prints a number");
        println!("lockstep {lockstep}: {microseconds} us a file");
        // A wait for the host still takes guest time, up to a few milliseconds if the host is busy.
        assert!(microseconds < 20_000, "{microseconds} us a file");
    }
}

//! Each processor of a lockstep guest is the same steady machine, or nothing runs there.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use frap_vm::Arch;

use crate::support::*;

#[test]
fn every_processor_is_as_fast_as_the_others_alone_and_among_busy_ones() {
    let folder = Folder::new();
    folder.compile_plain("userspace/cli/tests/kernel/c/speeds.c", "-O2 -pthread");
    for cpus in 2..=5 {
        let output = folder.script(
            &format!("--lockstep --cpus {cpus} --time-limit 120s"),
            "./speeds",
        );
        let times: Vec<f64> = output.split_whitespace().flat_map(str::parse).collect();
        let [least, most] =
            [f64::min, f64::max].map(|pick| times.iter().copied().reduce(pick).unwrap());
        println!("{cpus} CPUs: {:.3}", most / least);
        assert!(times.len() == 2 * cpus && most <= 1.03 * least, "{times:?}");
    }
}

#[test]
fn nothing_runs_under_an_emulator_that_shares_time_in_another_way() {
    let (folder, qemu) = (Folder::new(), Arch::from_environment().unwrap().qemu());
    // It is given the options that suit QEMU 7, with turns that are far too long for any version.
    let script = format!(
        "#!/bin/sh
        [ \"$1\" != --version ] || exec echo version 7.2.0
        for option; do shift; set -- \"$@\" \"$(echo \"$option\" | sed s/interval=10/interval=5000/)\"; done
        PATH=${{PATH#*:}} exec {qemu} \"$@\""
    );
    folder.write(&qemu, script);
    std::fs::set_permissions(folder.0.path().join(qemu), PermissionsExt::from_mode(0o755)).unwrap();
    let path = format!(
        "{}:{}",
        folder.0.path().display(),
        std::env::var("PATH").unwrap()
    );
    let mut frap = Command::new(env!("CARGO_BIN_EXE_frap"));
    frap.args("vm exec --lockstep --cpus 3 --time-limit 120s -- echo ran".split(' '));
    let output = frap.env("PATH", path).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.stdout.is_empty() && errors.contains("does not keep a guest in lockstep"),
        "{errors}"
    );
}

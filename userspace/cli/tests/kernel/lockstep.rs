//! Each processor of a lockstep guest is the same steady machine, or nothing runs there.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use frap_vm::Arch;

use crate::support::*;

#[test]
fn every_processor_is_as_fast_as_the_others_alone_and_among_busy_ones() {
    let folder = Folder::new();
    folder.compile_plain("userspace/cli/tests/kernel/c/speeds.c", "-O2 -pthread");
    for cpus in 2..=8 {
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

/// frap must refuse a QEMU whose version and options have had this edit by `sed`.
fn assert_refused(edit: &str, cpus: u32, reason: &str) {
    let (folder, qemu) = (Folder::new(), Arch::from_environment().unwrap().qemu());
    let script = format!(
        "#!/bin/sh
        PATH=${{PATH#*:}}
        [ \"$1\" != --version ] || {{ {qemu} --version | sed '{edit}'; exit; }}
        for option; do shift; set -- \"$@\" \"$(echo \"$option\" | sed '{edit}')\"; done
        exec {qemu} \"$@\""
    );
    folder.write(&qemu, script);
    std::fs::set_permissions(folder.0.path().join(qemu), PermissionsExt::from_mode(0o755)).unwrap();
    let path = format!(
        "{}:{}",
        folder.0.path().display(),
        std::env::var("PATH").unwrap()
    );
    let mut frap = Command::new(env!("CARGO_BIN_EXE_frap"));
    frap.args(format!("vm exec --lockstep --cpus {cpus} --time-limit 120s -- echo ran").split(' '));
    let output = frap.env("PATH", path).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.stdout.is_empty() && errors.contains("does not keep a guest in lockstep"),
        "{errors}"
    );
    assert!(errors.contains(reason), "{errors}");
}

#[test]
fn nothing_runs_under_an_emulator_whose_turns_are_too_long() {
    // The spares of newer versions lengthen the turns step by step, so those need slower steps too.
    let edit = "s/interval=10/interval=30/; s/spare_turn_ns=10/&0/; s/shift=1/shift=3/";
    assert_refused(edit, 3, "turn takes");
}

#[test]
fn nothing_runs_under_an_emulator_that_favours_a_processor() {
    // Three unequal turns then lie between two ticks, and each of six CPUs gets the same one every time.
    let edit = "s/version [0-9.]*/version 7.2.0/; s/interval=10/interval=500/";
    assert_refused(edit, 6, "longer on one CPU");
}

//! What only a distribution's configuration has. `cargo xtask test --kernel debian` runs these.

use crate::support::*;

#[test]
#[ignore = "needs FRAP_KERNEL=debian"]
fn the_soft_lockup_detector_stays_away_for_twenty_seconds() {
    let folder = Folder::new();
    folder.script("--cpus 3", "test $(cat /proc/sys/kernel/soft_watchdog) = 1");
    let run = folder.json("run flexible-spinning.toml --vm --duration 20s", 0);
    assert_within_bounds(&run);
    assert_eq!(run["remarks"].to_string(), "[]");
}

#[test]
#[ignore = "needs FRAP_KERNEL=debian"]
fn a_kernel_that_does_not_preempt_is_refused_until_it_does() {
    let script = "
        for command in load run; do frap $command paper-example.toml 2>&1 || test $? = 2; done
        echo full >/sys/kernel/debug/sched/preempt
        frap load paper-example.toml";
    let output = Folder::new().script("--cpus 3 --boot-option preempt=voluntary", script);
    assert_eq!(
        output.matches("the preemption model is voluntary").count(),
        2,
        "{output}"
    );
    assert!(output.contains("Loaded a table"), "{output}");
}

#[test]
#[ignore = "needs FRAP_KERNEL=debian"]
fn the_module_loads_where_300_cpus_are_possible() {
    let script = "cat /sys/devices/system/cpu/possible; frap spin -p 1 1 10 0.05";
    let output = Folder::new().script("--cpus 2 --boot-option absent_cpus=298", script);
    assert!(output.starts_with("0-299\n5 jobs, 0 late"), "{output}");
}

#[test]
#[ignore = "needs FRAP_KERNEL=debian"]
fn the_doctor_finds_debians_defaults() {
    let output = Folder::new().script("--cpus 2", "frap doctor || test $? = 1");
    assert!(
        output.contains("compaction: warning") && output.contains("preemption model: ok"),
        "{output}"
    );
}

//! What only a distribution's configuration has. `cargo xtask test --kernel debian` runs these.

use std::process::Command;

use frap_kbuild::Variant;
use frap_vm::Vm;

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

#[test]
#[ignore = "needs FRAP_KERNEL=debian"]
fn the_governor_asks_for_full_speed_even_for_a_light_real_time_task() {
    let folder = Folder::new();
    folder.write("dial.c", include_str!("c/dial.c"));
    folder.write("Kbuild", "obj-m := dial.o");
    let kernel = Vm::new().variant(Variant::Debian).kernel().unwrap();
    let mut make = Command::new("make");
    make.arg("-C").arg(kernel.image.with_file_name("kit"));
    succeed(make.arg(format!("M={}", folder.0.path().display())));
    // Starting a program is heavy work, so each is watched only once it is under way, and neither forks.
    // A driver hears only of changes of speed, so the governor is started afresh for each.
    let script = "
        insmod dial.ko
        taskset -p 1 $$ >/dev/null
        governor=/sys/devices/system/cpu/cpu1/cpufreq/scaling_governor
        highest=/sys/module/dial/parameters/highest_khz
        watch() {
            sleep 1
            echo performance >$governor; echo 0 >$highest; echo schedutil >$governor
            sleep 0.3
            cat $highest; kill $!
        }
        taskset 2 cyclictest --policy=other --interval=20000 --quiet >/dev/null & watch
        frap spin -p 1 1 20 10 & watch";
    assert_eq!(folder.script("--cpus 2", script), "1700000\n2000000\n");
}

#[test]
#[ignore = "needs FRAP_KERNEL=debian"]
fn freeing_a_huge_page_does_not_lengthen_the_batches_of_small_ones() {
    let folder = Folder::new();
    folder.write("one.toml", ONE_TASK);
    folder.compile("userspace/cli/tests/kernel/c/huge_pages.c");
    // A CPU frees a batch only when its list is full, which the setting makes happen in each round.
    let script = "
        sysctl -q vm.percpu_pagelist_high_fraction=64
        taskset 1 ./huge_pages &
        frap run one.toml --allowance 150us --tolerance 150us --duration 300ms --json
        kill $!
        grep -q 'thp_fault_alloc [1-9]' /proc/vmstat";
    assert_within_bounds(&json_lines(&folder.script("--cpus 2", script))[0]);
}

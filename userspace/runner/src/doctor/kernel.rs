//! The checks of the kernel's own settings.

use super::machine::{Cpus, list, named};
use super::{Machine, Problem};
use std::fs::File;
use std::io::ErrorKind;

const BUILD: &str = "build a kernel with `frap kernel build --deb`, install it and boot it";

pub(super) fn module(machine: &Machine) -> Option<Problem> {
    if !machine.has_module() {
        let cure = format!("{BUILD}; on such a kernel, run `modprobe frap`");
        return Some(Problem::refusal("the frap module is not loaded", cure));
    }
    let denied = File::open(machine.path("dev/litmus/system")).err()?;
    Some(Problem::refusal(
        format!("this user cannot open /dev/litmus/system: {denied}"),
        match denied.kind() {
            ErrorKind::PermissionDenied => {
                "join its group with `adduser USER frap`, and log in again"
            }
            _ => "give this container the devices in /dev/litmus",
        },
    ))
}

/// The model that is in force, if that can be found out.
fn preemption_model(machine: &Machine) -> Option<String> {
    let in_brackets = |text: String| Some(text.split(['(', ')']).nth(1)?.to_owned());
    let by_version = || {
        let version = machine.read("proc/sys/kernel/version")?;
        match version.split(' ').find(|word| word.starts_with("PREEMPT")) {
            Some("PREEMPT_DYNAMIC") => None,
            Some(_) => Some("full".to_owned()),
            None => Some("none or voluntary".to_owned()),
        }
    };
    (machine.read("proc/litmus/preemption"))
        .or_else(|| in_brackets(machine.read("sys/kernel/debug/sched/preempt")?))
        .or_else(by_version)
}

pub(super) fn preemption(machine: &Machine) -> Option<Problem> {
    let version = machine.read("proc/sys/kernel/version").unwrap_or_default();
    let cure = if version.contains("PREEMPT_DYNAMIC") {
        "boot with preempt=full, or run `echo full > /sys/kernel/debug/sched/preempt`"
    } else {
        BUILD
    };
    match preemption_model(machine).as_deref() {
        Some("full" | "rt") => None,
        Some(model) => Some(Problem::refusal(
            format!(
                "the preemption model is {model}, so a thread in a system call keeps its CPU from more urgent tasks"
            ),
            cure,
        )),
        None => Some(Problem::warning(
            "the preemption model is chosen at boot, and only root or the module can read it",
            cure,
        )),
    }
}

pub(super) fn lockup_detectors(machine: &Machine) -> Option<Problem> {
    let watched = machine.cpus_in("proc/sys/kernel/watchdog_cpumask");
    let hit: Cpus = &watched & &machine.cpus;
    let hard = machine.is_on("proc/sys/kernel/nmi_watchdog");
    // frap's kernel keeps this one off each processor for as long as that has real-time tasks.
    let soft = machine.is_on("proc/sys/kernel/soft_watchdog") && !machine.has_module();
    let what = match (hard, soft) {
        _ if hit.is_empty() => return None,
        (true, true) => "the hard-lockup and soft-lockup detectors interrupt",
        (true, false) => "the hard-lockup detector interrupts",
        (false, true) => "the soft-lockup detector preempts",
        (false, false) => return None,
    };
    let others = &(&watched & &machine.online()) - &hit;
    Some(Problem::warning(
        format!("{what} {} every few seconds", named(&hit)),
        if others.is_empty() {
            "run `sysctl kernel.watchdog=0`".to_owned()
        } else {
            format!("run `sysctl kernel.watchdog_cpumask={}`", list(&others))
        },
    ))
}

/// A finding if the setting of this name, such as `vm.swappiness`, is not zero.
fn must_be_off(machine: &Machine, setting: &str, problem: &str) -> Option<Problem> {
    let on = machine.is_on(&format!("proc/sys/{}", setting.replace('.', "/")));
    on.then(|| Problem::warning(problem, format!("run `sysctl {setting}=0`")))
}

pub(super) fn numa_balancing(machine: &Machine) -> Option<Problem> {
    let problem = "NUMA balancing unmaps pages to see who uses them, so tasks take page faults";
    must_be_off(machine, "kernel.numa_balancing", problem)
}

pub(super) fn compaction(machine: &Machine) -> Option<Problem> {
    let problem = "compaction may move locked pages, and a task that touches one meanwhile waits";
    must_be_off(machine, "vm.compact_unevictable_allowed", problem)
}

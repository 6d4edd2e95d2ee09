//! The checks of the processors and the devices.

use super::machine::{Cpus, list, named};
use super::{Machine, Problem};

/// An idle state that takes longer to leave than this, in microseconds, costs more than a release.
const SHALLOW_US: u64 = 10;
/// The most devices that a finding names.
const DEVICES_NAMED: usize = 4;

pub(super) fn frequency(machine: &Machine) -> Option<Problem> {
    let varying = machine.cpus_where(|cpu| {
        let read = |file| machine.read(&format!("{cpu}/cpufreq/scaling_{file}"));
        read("governor").is_some_and(|governor| governor != "performance")
            && read("min_freq") != read("max_freq")
    });
    let no_turbo = "sys/devices/system/cpu/intel_pstate/no_turbo";
    let boost = "sys/devices/system/cpu/cpufreq/boost";
    let cures = [
        (!varying.is_empty()).then(|| {
            format!(
                "`cpupower -c {} frequency-set -g performance`",
                list(&varying)
            )
        }),
        (machine.number(no_turbo) == Some(0)).then(|| format!("`echo 1 > /{no_turbo}`")),
        machine.is_on(boost).then(|| format!("`echo 0 > /{boost}`")),
    ];
    let cures: Vec<_> = cures.into_iter().flatten().collect();
    let cause = if varying.is_empty() {
        format!("turbo mode varies the speed of {}", named(&machine.cpus))
    } else {
        format!("a governor varies the speed of {}", named(&varying))
    };
    (!cures.is_empty()).then(|| {
        Problem::warning(
            format!("{cause}, so measured times may not hold"),
            format!("run {}", cures.join(" and ")),
        )
    })
}

pub(super) fn idle_states(machine: &Machine) -> Option<Problem> {
    let deepest = |cpu: &str| {
        let states = machine.folders_in(&format!("{cpu}/cpuidle"));
        let latencies = states.iter().filter_map(|state| {
            let file = |name| format!("{cpu}/cpuidle/{state}/{name}");
            machine
                .number(&file("latency"))
                .filter(|_| !machine.is_on(&file("disable")))
        });
        latencies.max().filter(|&latency| latency > SHALLOW_US)
    };
    let sleepy = machine.cpus_where(|cpu| deepest(cpu).is_some());
    let folders = sleepy
        .iter()
        .map(|cpu| format!("sys/devices/system/cpu/cpu{cpu}"));
    let latency = folders.filter_map(|cpu| deepest(&cpu)).max()?;
    Some(Problem::warning(
        format!(
            "waking from an idle state can delay a release on {} by {latency} µs",
            named(&sleepy)
        ),
        format!(
            "run `cpupower -c {} idle-set -D {}`",
            list(&sleepy),
            SHALLOW_US + 1
        ),
    ))
}

pub(super) fn siblings(machine: &Machine) -> Option<Problem> {
    let shared = machine.cpus_where(|cpu| {
        machine
            .cpus_in(&format!("{cpu}/topology/thread_siblings_list"))
            .len()
            > 1
    });
    (!shared.is_empty()).then(|| {
        Problem::warning(
            format!(
                "a second hardware thread shares the core of {}, and slows its tasks",
                named(&shared)
            ),
            "boot with nosmt, or run `echo off > /sys/devices/system/cpu/smt/control`",
        )
    })
}

pub(super) fn interrupts(machine: &Machine) -> Option<Problem> {
    let (mut hit, mut devices) = (Cpus::new(), Vec::new());
    for number in machine.folders_in("proc/irq") {
        let [effective, allowed] = ["effective", "smp"]
            .map(|kind| machine.cpus_in(&format!("proc/irq/{number}/{kind}_affinity_list")));
        // An interrupt that has been told to move does so only when it next comes.
        let targets = Some(&effective & &allowed).filter(|cpus| !cpus.is_empty());
        let on_ours = &targets.unwrap_or(allowed) & &machine.cpus;
        // Each handler has a folder. The legacy timer cannot be moved, and is silent after the boot.
        let mut handlers = machine.folders_in(&format!("proc/irq/{number}"));
        if number != "0"
            && !on_ours.is_empty()
            && let Some(handler) = handlers.pop_first()
        {
            hit.extend(on_ours);
            devices.push(format!("{number} ({handler})"));
        }
    }
    let more = devices.drain(DEVICES_NAMED.min(devices.len())..).count();
    devices.extend((more > 0).then(|| format!("and {more} more")));
    let others = &machine.online() - &machine.cpus;
    let elsewhere = if others.is_empty() {
        "leave one CPU without real-time tasks, and boot with irqaffinity= naming it and with isolcpus=managed_irq naming the others".to_owned()
    } else {
        format!(
            "stop irqbalance, and run `echo {0} > /proc/irq/NUMBER/smp_affinity_list` for each, or boot with irqaffinity={0}; \
             the queues of NVMe and the like heed neither, so for those boot with isolcpus=managed_irq,{1} and do no I/O from {2}",
            list(&others),
            list(&machine.cpus),
            named(&machine.cpus)
        )
    };
    (!hit.is_empty()).then(|| {
        Problem::warning(
            format!(
                "devices can interrupt {}: {}",
                named(&hit),
                devices.join(", ")
            ),
            format!("{elsewhere}; or list them as `interrupts` in the system file"),
        )
    })
}

//! The doctor on copies of `/proc` and `/sys`, for hardware that no guest has.

use frap_runner::doctor::{Machine, Problem, Severity};
use std::fs;

const CPU: &str = "sys/devices/system/cpu";

/// A machine of four processors, with real-time tasks on the last two, where all is well.
const HEALTHY: [(&str, &str); 19] = [
    ("proc/litmus/frap_stats", ""),
    ("proc/litmus/preemption", "full"),
    ("proc/sys/kernel/version", "#1 SMP PREEMPT_DYNAMIC"),
    ("proc/sys/kernel/soft_watchdog", "1"),
    ("proc/sys/kernel/nmi_watchdog", "0"),
    ("proc/sys/kernel/watchdog_cpumask", "0-3"),
    ("proc/sys/kernel/numa_balancing", "0"),
    ("proc/sys/vm/compact_unevictable_allowed", "0"),
    ("proc/irq/9/effective_affinity_list", "0"),
    ("proc/irq/9/smp_affinity_list", "0-3"),
    ("proc/irq/9/eth0/handler", ""),
    ("proc/irq/7/smp_affinity_list", "0-3"),
    ("/online", "0-3"),
    ("/cpu0/topology/thread_siblings_list", "0-1"),
    ("/cpu3/cpufreq/scaling_governor", "performance"),
    ("/cpu3/cpufreq/scaling_min_freq", "800000"),
    ("/cpu3/cpufreq/scaling_max_freq", "3000000"),
    ("/cpu2/cpuidle/state2/latency", "170"),
    ("/cpu2/cpuidle/state2/disable", "1"),
];

/// The findings once these files have these contents. A file whose contents are `-` is absent.
fn findings(changes: &[(&str, &str)]) -> Vec<(&'static str, Problem)> {
    let root = tempfile::tempdir().unwrap();
    for (path, contents) in HEALTHY.iter().chain(changes) {
        let prefix = if path.starts_with('/') { CPU } else { "" };
        let path = root.path().join(format!("{prefix}{path}"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match *contents {
            "-" => fs::remove_file(path).unwrap(),
            _ => fs::write(path, format!("{contents}\n")).unwrap(),
        }
    }
    let checks = Machine::under(root.path()).on([2, 3]).check_settings();
    Vec::from_iter(
        checks
            .into_iter()
            .filter_map(|it| Some((it.topic, it.finding?))),
    )
}

#[test]
fn each_fault_is_found_alone_with_its_cure() {
    assert_eq!(findings(&[]), []);
    for (change, topic, problem, cure) in [
        (
            ("proc/litmus/preemption", "voluntary"),
            "preemption model",
            "is voluntary",
            "preempt=full",
        ),
        (
            ("proc/litmus/preemption", "-"),
            "preemption model",
            "only root",
            "preempt=full",
        ),
        (
            ("proc/sys/kernel/nmi_watchdog", "1"),
            "lockup detectors",
            "hard-lockup detector interrupts CPUs 2-3",
            "watchdog_cpumask=0-1`",
        ),
        (
            ("proc/litmus/frap_stats", "-"),
            "lockup detectors",
            "soft-lockup",
            "watchdog_cpumask=0-1`",
        ),
        (
            ("proc/sys/kernel/numa_balancing", "2"),
            "NUMA balancing",
            "page faults",
            "kernel.numa_balancing=0",
        ),
        (
            ("proc/sys/vm/compact_unevictable_allowed", "1"),
            "compaction",
            "locked pages",
            "unevictable_allowed=0",
        ),
        (
            ("/cpu3/cpufreq/scaling_governor", "schedutil"),
            "frequency scaling",
            "speed of CPU 3,",
            "-c 3 frequency-set",
        ),
        (
            ("/intel_pstate/no_turbo", "0"),
            "frequency scaling",
            "turbo",
            "echo 1 >",
        ),
        (
            ("/cpufreq/boost", "1"),
            "frequency scaling",
            "turbo",
            "echo 0 >",
        ),
        (
            ("/cpu2/cpuidle/state2/disable", "0"),
            "idle states",
            "CPU 2 by 170 µs",
            "-c 2 idle-set",
        ),
        (
            ("/cpu2/topology/thread_siblings_list", "2,6"),
            "SMT",
            "core of CPU 2,",
            "nosmt",
        ),
        (
            ("proc/irq/9/effective_affinity_list", "3"),
            "device interrupts",
            "CPU 3: 9 (eth0)",
            "irqaffinity=0-1",
        ),
        (
            ("proc/irq/9/effective_affinity_list", "2"),
            "device interrupts",
            "CPU 2: 9 (eth0)",
            "isolcpus=managed_irq,2-3 ",
        ),
    ] {
        let found = findings(&[change]);
        let [(found_topic, finding)] = &found[..] else {
            panic!("{change:?}: {found:?}")
        };
        assert_eq!(*found_topic, topic);
        assert!(
            finding.problem.contains(problem) && finding.cure.contains(cure),
            "{finding:?}"
        );
        assert_eq!(
            finding.severity == Severity::Refusal,
            change.1 == "voluntary"
        );
    }
}

#[test]
fn without_the_module_the_preemption_model_is_found_elsewhere() {
    let severity = |change| {
        let found = findings(&[("proc/litmus/preemption", "-"), change]);
        found.first().map(|(_, finding)| finding.severity)
    };
    let (version, chosen) = ("proc/sys/kernel/version", "sys/kernel/debug/sched/preempt");
    assert_eq!(severity((version, "#1 SMP PREEMPT_RT Debian")), None);
    assert_eq!(
        severity((version, "#1 SMP Debian")),
        Some(Severity::Refusal)
    );
    assert_eq!(severity((chosen, "none voluntary (full)")), None);
    assert_eq!(
        severity((chosen, "(none) voluntary full")),
        Some(Severity::Refusal)
    );
}

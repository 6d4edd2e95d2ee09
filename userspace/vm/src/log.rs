//! Recognising a fault in the kernel's log.

/// How reports of faults begin. Most also dump the stack, which catches those not listed.
const FAULTS: [&str; 11] = [
    "WARNING:",
    "BUG:",
    "kernel BUG",
    "Oops",
    "Kernel panic",
    "rust_kernel: panicked",
    "rcu: INFO:",
    "INFO: task ",
    "Call Trace:",
    "Call trace:",
    "Internal error:",
];

/// The first line of `log` that reports a fault, without its time.
pub(crate) fn first_fault(log: &str) -> Option<&str> {
    // Linux also dumps the stack when it runs out of memory, which is no fault of its own.
    let mut lacks_memory = false;
    log.lines()
        .filter_map(|line| Some(line.split_once("] ")?.1.trim_end()))
        .filter(|message| {
            lacks_memory |= message.contains(" invoked oom-killer: ");
            !(message.eq_ignore_ascii_case("Call Trace:") && std::mem::take(&mut lacks_memory))
        })
        .find(|message| {
            FAULTS.iter().any(|start| message.starts_with(start))
                || (message.starts_with("kmemleak:") && message.contains("suspected memory leaks"))
        })
}

/// How a guest is not in lockstep, if `scripts/init` gave up for that.
pub(crate) fn unsteadiness(log: &str) -> Option<&str> {
    log.lines()
        .find_map(|line| Some(line.split_once("] unsteady: ")?.1.trim_end()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_are_found() {
        for fault in [
            "WARNING: CPU: 1 PID: 60 at kernel/sched/core.c:1 pick+0x1/0x2",
            "WARNING: possible circular locking dependency detected",
            "BUG: KASAN: slab-use-after-free in unlock+0x1/0x2",
            "BUG: sleeping function called from invalid context at mm/slub.c:1",
            "rust_kernel: panicked at kmod/src/lock.rs:1:1:",
            "rcu: INFO: rcu_preempt detected stalls on CPUs/tasks:",
            "kmemleak: 2 new suspected memory leaks (see /sys/kernel/debug/kmemleak)",
        ] {
            let log =
                format!("[    0.1] booted\r\n[   12.345678] {fault}\r\n[   12.4] Call Trace:");
            assert_eq!(first_fault(&log), Some(fault));
        }
    }

    #[test]
    fn remarks_are_not_faults() {
        let log = "[    0.1] kmemleak: Kernel memory leak detector initialized\n\
                   [    0.2] frap: loading out-of-tree module taints kernel.\n\
                   [    3.0] hrtimer: interrupt took 4000000 ns\n\
                   [    3.1] tail invoked oom-killer: gfp_mask=0x140cca\n\
                   [    3.2] Call Trace:\n\
                   [    4.0] frap: stopped the task named BUG: (pid 61)";
        assert_eq!(first_fault(log), None);
        assert!(first_fault(&format!("{log}\n[    5.0] Call Trace:")).is_some());
    }
}

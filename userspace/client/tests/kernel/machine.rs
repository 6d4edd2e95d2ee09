//! The module among the rest of Linux: plugins, unloading, hotplug and priority inheritance.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::RealTime;
use frap_uapi::{ioctl, proc, sched};
use std::fs;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

cases! {
    3: plugins_are_switched_only_while_no_task_is_real_time;
    1: the_module_stays_while_any_thread_uses_it;
    2: a_cpu_with_a_real_time_task_stays_online;
    1: a_cpu_takes_512_tasks;
    1: priority_inheritance_leaves_a_task_in_its_class;
}

fn proc(file: &str) -> String {
    fs::read_to_string(format!("/proc/litmus/{file}")).unwrap()
}

fn plugins_are_switched_only_while_no_task_is_real_time() {
    let activate = |name: &str| fs::write("/proc/litmus/active_plugin", name);
    assert_eq!(proc("plugins/loaded"), "P-FP\nLinux\n");
    assert_eq!([proc("domains/2"), proc("cpus/1")], ["4\n", "2\n"]);
    assert_eq!(errno(activate("p-fp")), libc::ESRCH);
    assert_eq!(errno(activate(&"x".repeat(4000))), libc::EINVAL);
    assert_eq!(
        errno(fs::write("/proc/litmus/watchdog_ms", "-1")),
        libc::EINVAL
    );

    let task = enter(0, 1);
    assert_eq!(errno(activate("Linux")), libc::EBUSY);
    drop(task);
    activate("Linux\n").unwrap();
    assert_eq!(proc("active_plugin"), "Linux\n");
    assert_eq!(proc::processors().unwrap(), 0);
    assert_eq!(
        RealTime::enter(&params(0, 1)).unwrap_err().errno(),
        libc::EINVAL
    );
    proc::activate().unwrap();
    assert_eq!(proc::processors().unwrap(), 3);
}

fn the_module_stays_while_any_thread_uses_it() {
    let user = fork(|| {
        ioctl::set_params(sched::tid(), &(&params(0, 1)).into()).unwrap();
        sched::set_real_time(0, true).unwrap();
        // SAFETY: The device is not used again.
        os(unsafe { libc::close(ioctl::device().unwrap()) }).unwrap();
        std::thread::sleep(ms(3_600_000_000));
    });
    wait_until(|| policy(user.0) == 7);
    assert!(!shell("rmmod frap").status.success());
    signal(user.0, libc::SIGKILL);
    assert_eq!(user.wait(), KILLED);
    assert!(shell("rmmod frap").status.success());
    assert!(!fs::exists("/proc/litmus").unwrap() && !fs::exists("/dev/litmus/ctrl").unwrap());
    assert!(shell("insmod $FRAP_MODULE").status.success());
    assert_eq!(proc("active_plugin"), "Linux\n");
}

fn a_cpu_with_a_real_time_task_stays_online() {
    let set_online = |value| fs::write("/sys/devices/system/cpu/cpu1/online", value);
    let task = enter(1, 1);
    assert_eq!(errno(set_online("0")), libc::EBUSY);
    drop(task);
    set_online("0").unwrap();
    assert!(RealTime::enter(&params(1, 1)).is_err());
    set_online("1").unwrap();
    let _task = enter(1, 1);
    open(0);
    section(1);
}

fn a_cpu_takes_512_tasks() {
    let sleeper = || {
        let (tell, told) = std::sync::mpsc::channel();
        let thread = std::thread::Builder::new().stack_size(64 << 10);
        let sleep = move || {
            ioctl::set_params(sched::tid(), &(&params(0, 7)).into()).unwrap();
            tell.send(sched::set_real_time(0, true)).unwrap();
            std::thread::sleep(ms(3_600_000));
        };
        thread.spawn(sleep).unwrap();
        told.recv().unwrap()
    };
    (0..512).for_each(|_| sleeper().unwrap());
    assert_eq!(errno(sleeper()), libc::ENOSPC);
}

fn enter_deadline_class() {
    // Size and policy; flags; nice and priority; runtime; deadline; period.
    let attributes: [u64; 6] = [48 | 6 << 32, 0, 0, 5_000_000, 100_000_000, 100_000_000];
    // SAFETY: The array has the layout of `sched_attr`.
    os(unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &attributes, 0) }).unwrap();
}

fn priority_inheritance_leaves_a_task_in_its_class() {
    let word: &AtomicU32 = shared();
    let run = Scenario::new(Api::Named)
        .task(0, 5, 0, |_| {
            inheriting(word, libc::FUTEX_LOCK_PI);
            let waiter = fork(|| {
                enter_deadline_class();
                inheriting(word, libc::FUTEX_LOCK_PI);
                inheriting(word, libc::FUTEX_UNLOCK_PI);
            });
            wait_until(|| word.load(SeqCst) & libc::FUTEX_WAITERS != 0);
            // Boosted into Linux's deadline class, it would lose the CPU to the last task.
            burn(ms(60));
            assert_eq!(proc::real_time_tasks().unwrap(), 3);
            inheriting(word, libc::FUTEX_UNLOCK_PI);
            assert_eq!(waiter.wait(), OK);
        })
        .task(0, 1, 30, |_| {
            inheriting(word, libc::FUTEX_LOCK_PI);
            inheriting(word, libc::FUTEX_UNLOCK_PI);
            assert_eq!(policy(0), 7);
        })
        .task(0, 9, 40, |task| assert!(task.time() > ms(60)))
        .run();
    run.passed();
}

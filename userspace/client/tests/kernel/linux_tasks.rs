//! Linux's own tasks beside real-time ones, and threads that pass from one kind to the other.

use crate::case::kernel_log;
use crate::support::*;
use frap_client::litmus::{Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::{clock, ioctl, proc, sched};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

cases! {
    2: linuxs_tasks_move_to_a_free_cpu;
    2: a_task_that_cannot_move_gets_a_slice_at_the_limit;
    1: linux_gets_its_share_however_a_runaway_naps;
    1: a_task_that_keeps_its_deadlines_meets_no_slice_however_little_it_leaves;
    2: admission_narrows_a_threads_affinity;
    1: only_the_child_of_an_ordinary_thread_gets_its_parameters;
    2: a_thread_can_pass_between_the_policy_and_each_of_linuxs;
    3: a_thread_moves_between_cgroups_that_allow_its_cpu;
}

fn allow(cpus: &[usize]) {
    // SAFETY: A zeroed set is empty, and the call only reads it.
    unsafe {
        let mut set = std::mem::zeroed();
        cpus.iter().for_each(|&cpu| libc::CPU_SET(cpu, &mut set));
        os(libc::sched_setaffinity(0, size_of_val(&set), &set)).unwrap();
    }
}

/// The longest stall of a busy Linux task that begins on CPU 1, when a real-time task takes that CPU
/// for `length` ms.
fn longest_stall(policy: i32, priority: i32, cpus: &[usize], length: u64) -> Duration {
    let longest: &AtomicU64 = shared();
    allow(&[0]);
    let worker = fork(|| {
        allow(&[1]);
        set_policy(policy, priority);
        allow(cpus);
        let (mut last, end) = (clock::now(), clock::now() + ms(length + 300));
        spin_while(|| {
            let now = clock::now();
            longest.fetch_max((now - last).as_nanos() as u64, SeqCst);
            last = now;
            now < end
        });
    });
    let hog = fork(|| {
        let _task = enter(1, 5);
        // Linux is slowest to move a task that it has come to see as fully busy.
        sleep(ms(200));
        burn(ms(length));
    });
    assert_eq!([hog.wait(), worker.wait()], [OK; 2]);
    Duration::from_nanos(longest.load(SeqCst))
}

fn linuxs_tasks_move_to_a_free_cpu() {
    for (policy, priority) in [(libc::SCHED_OTHER, 0), (libc::SCHED_FIFO, 50)] {
        let stall = longest_stall(policy, priority, &[0, 1], 400);
        assert!(stall < ms(100), "policy {policy}: {stall:?}");
    }
    assert_eq!(counter("Linux slices"), 0);
}

fn a_task_that_cannot_move_gets_a_slice_at_the_limit() {
    assert_eq!(proc::starvation_limit().unwrap(), ms(1000));
    proc::set_starvation_limit(ms(100)).unwrap();
    let stall = longest_stall(libc::SCHED_OTHER, 0, &[1], 250);
    assert!((ms(100)..ms(105)).contains(&stall), "{stall:?}");
    assert_eq!(counter("Linux slices"), 2);
    let log = kernel_log();
    assert!(log.contains("CPU 1"), "{log}");

    proc::set_starvation_limit(ms(0)).unwrap();
    assert!(longest_stall(libc::SCHED_OTHER, 0, &[1], 250) >= ms(250));
}

/// How much of 700 ms a busy ordinary thread gets beside a task that repeats `step`.
fn time_for_linux(params: Params, step: impl Fn(&mut RealTime)) -> Duration {
    let got: &AtomicU64 = shared();
    let ordinary = fork(|| {
        loop {
            got.store(clock::nanoseconds(clock::thread_time()), SeqCst);
        }
    });
    sleep(ms(5));
    let mut task = RealTime::enter(&params).unwrap();
    let (before, end) = (got.load(SeqCst), clock::now() + ms(700));
    while clock::now() < end {
        step(&mut task);
    }
    let got = got.load(SeqCst) - before;
    signal(ordinary.0, libc::SIGKILL);
    drop(task);
    assert_eq!(ordinary.wait(), KILLED);
    Duration::from_nanos(got)
}

fn linux_gets_its_share_however_a_runaway_naps() {
    proc::set_starvation_limit(ms(100)).unwrap();
    for (work_us, nap_us) in [
        (90_000, 1),
        (90_000, 1000),
        (5000, 60),
        (300, 10),
        (300, 18),
    ] {
        for sporadic in [false, true] {
            let params = Params {
                sporadic,
                ..Params::periodic(0, 1, ms(1), ms(10))
            };
            let got = time_for_linux(params, |_| {
                burn(Duration::from_micros(work_us));
                sleep(Duration::from_micros(nap_us));
            });
            assert!(
                got > ms(20),
                "{work_us} µs, {nap_us} µs, {sporadic}: {got:?}"
            );
        }
    }
}

fn a_task_that_keeps_its_deadlines_meets_no_slice_however_little_it_leaves() {
    proc::set_starvation_limit(ms(100)).unwrap();
    let work = Duration::from_micros(19_700);
    let got = time_for_linux(Params::periodic(0, 1, work, ms(20)), |task| {
        burn(work);
        task.wait_next_period().unwrap();
    });
    assert!(got < ms(15), "{got:?}");
    assert_eq!(counter("Linux slices"), 0);
}

fn admission_narrows_a_threads_affinity() {
    allow(&[1]);
    ioctl::set_params(sched::tid(), &(&params(1, 5)).into()).unwrap();
    allow(&[0, 1]);
    sched::set_real_time(0, true).unwrap();
    let status = procfs::process::Process::new(sched::tid())
        .unwrap()
        .status()
        .unwrap();
    assert_eq!(status.cpus_allowed_list, Some(vec![(1, 1)]));
}

fn only_the_child_of_an_ordinary_thread_gets_its_parameters() {
    let childs_priority = || fork(|| exit(params_of(sched::tid()).unwrap().priority as i32)).wait();
    ioctl::set_params(sched::tid(), &(&params(0, 7)).into()).unwrap();
    assert_eq!(childs_priority(), End::Exited(7));
    sched::set_real_time(0, true).unwrap();
    assert_eq!(childs_priority(), End::Exited(0));
}

/// Linux gives the policy and `SCHED_FIFO` 99 the same number, and so could take a change for none.
fn a_thread_can_pass_between_the_policy_and_each_of_linuxs() {
    allow(&[0]);
    ioctl::set_params(sched::tid(), &(&params(0, 7)).into()).unwrap();
    for (policy, priority) in [
        (libc::SCHED_FIFO, 99),
        (libc::SCHED_FIFO, 1),
        (libc::SCHED_RR, 99),
        (libc::SCHED_IDLE, 0),
        (libc::SCHED_FIFO, 99),
    ] {
        set_policy(policy, priority);
        sleep(ms(1));
        assert_eq!(proc::real_time_tasks().unwrap(), 0);
        set_policy(LITMUS_POLICY as i32, 0);
        sleep(ms(1));
        assert_eq!(proc::real_time_tasks().unwrap(), 1);
    }
}

fn a_thread_moves_between_cgroups_that_allow_its_cpu() {
    let write = |path: &str, text: &str| std::fs::write(format!("/sys/fs/cgroup/{path}"), text);
    write("cgroup.subtree_control", "+cpuset").unwrap();
    for (group, cpus) in [("wide", "0-2"), ("narrow", "1"), ("other", "0,2")] {
        std::fs::create_dir(format!("/sys/fs/cgroup/{group}")).unwrap();
        write(&format!("{group}/cpuset.cpus"), cpus).unwrap();
    }
    let _task = enter(1, 1);
    for group in ["wide", "narrow", "wide"] {
        write(&format!("{group}/cgroup.procs"), "0").unwrap();
    }
    assert_eq!(errno(write("other/cgroup.procs", "0")), libc::EINVAL);
    sleep(ms(5));
    assert_eq!((policy(0), current_cpu()), (7, 1));

    write("cgroup.procs", "0").unwrap();
    for group in ["wide", "narrow", "other"] {
        std::fs::remove_dir(format!("/sys/fs/cgroup/{group}")).unwrap();
    }
    write("cgroup.subtree_control", "-cpuset").unwrap();
}

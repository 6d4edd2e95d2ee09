//! A holder that cannot run, or that dies.

use crate::case::Setting;
use crate::scenario::*;
use crate::support::*;
use frap_uapi::{ioctl, proc, sched};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;

cases! {
    3: the_waiters_of_an_absent_holder_sleep_and_keep_their_order for Named, Numbered;
    2: a_holder_may_wait_for_a_task_that_its_own_waiter_preempted for Named, Numbered;
    1: a_death_is_told_to_the_next_holder_even_if_nobody_had_the_lock_open;
    1: a_traced_holder_outlasts_the_watchdog_and_frees_its_lock_before_its_exit_stop;
    1: a_holder_that_crashes_frees_its_lock_before_its_core_is_dumped for Named, Numbered;
}

/// The holder does `absence` from 2 ms until about 300 ms, which is longer than the watchdog's limit
/// may be. Two tasks wait meanwhile, and a less urgent one shares a CPU with the first.
fn assert_waiters_sleep_in_order(api: Api, absence: fn(&Context)) {
    let run = Scenario::new(api)
        .task(0, 5, 0, |task| {
            task.lock().unwrap();
            task.run_until(ms(2));
            absence(task);
            task.unlock().unwrap();
        })
        .task(1, 5, 1, |task| task.section(1))
        .task(2, 1, 3, |task| task.section(1))
        .task(1, 9, 4, |task| {
            assert_about(task.time(), ms(4));
            sleep(ms(296));
            signal(task.pid(0), libc::SIGCONT);
        })
        .run()
        .passed();
    assert_eq!(run.who(Event::Request), [0, 1, 2]);
    assert_eq!(run.who(Event::Acquire), [0, 1, 2]);
    let handed_over = run.when(1, Event::Acquire);
    assert!((ms(299)..ms(304)).contains(&handed_over), "{handed_over:?}");
}

fn the_waiters_of_an_absent_holder_sleep_and_keep_their_order(api: Api) {
    assert_waiters_sleep_in_order(api, |_| sleep(ms(298)));
    assert_waiters_sleep_in_order(api, |_| {
        sched::set_real_time(0, false).unwrap();
        sleep(ms(298));
    });
    proc::set_watchdog(ms(50)).unwrap();
    assert_waiters_sleep_in_order(api, |task| signal(task.pid(0), libc::SIGSTOP));
    assert_eq!(counter("watchdog kills"), 0);
}

fn a_holder_may_wait_for_a_task_that_its_own_waiter_preempted(api: Api) {
    let done: &AtomicBool = shared();
    let run = Scenario::new(api)
        .task(0, 9, 0, |_| {
            burn(ms(5));
            done.store(true, SeqCst);
        })
        .task(1, 5, 1, |task| {
            task.lock().unwrap();
            task.run_until(ms(3));
            wait_until(|| done.load(SeqCst));
            task.unlock().unwrap();
        })
        .task(0, 1, 2, |task| task.section(1))
        .run()
        .passed();
    assert!(run.when(2, Event::Acquire) < ms(9));
}

/// What the next holder's lock call gives.
fn next_holder() -> End {
    let child = fork(|| {
        let _task = enter(0, 5);
        let lock = open(0);
        let status = ioctl::lock(lock).map_or_else(|error| error.raw_os_error().unwrap(), |()| 0);
        ioctl::unlock(lock).unwrap();
        exit(status)
    });
    child.wait()
}

fn a_death_is_told_to_the_next_holder_even_if_nobody_had_the_lock_open() {
    let holder = fork(|| {
        let _task = enter(0, 5);
        ioctl::lock(open(0)).unwrap();
        exit(0)
    });
    assert_eq!(holder.wait(), OK);
    assert_eq!(counter("open locks"), 0);
    assert_eq!(next_holder(), End::Exited(libc::EOWNERDEAD));
    assert_eq!(next_holder(), OK);
}

/// Makes a request of `ptrace` that takes a number.
fn ptrace(request: u32, pid: i32, data: i32) {
    // SAFETY: The requests that these tests make use no memory.
    os(unsafe { libc::ptrace(request, pid, 0usize, data as usize) }).unwrap();
}

/// Waits for the next stop of a traced child, and returns its signal and event.
fn next_stop(pid: i32) -> i32 {
    let mut status = 0;
    // SAFETY: `status` is writable.
    os(unsafe { libc::waitpid(pid, &mut status, 0) }).unwrap();
    assert!(libc::WIFSTOPPED(status), "{status:#x}");
    status >> 8
}

fn a_traced_holder_outlasts_the_watchdog_and_frees_its_lock_before_its_exit_stop() {
    proc::set_watchdog(ms(50)).unwrap();
    let holder = fork(|| {
        ptrace(libc::PTRACE_TRACEME, 0, 0);
        let _task = enter(0, 5);
        ioctl::lock(open(0)).unwrap();
        signal(std::process::id() as i32, libc::SIGTRAP);
        exit(0)
    });
    assert_eq!(next_stop(holder.0), libc::SIGTRAP);
    sleep(ms(200));
    ptrace(libc::PTRACE_SETOPTIONS, holder.0, libc::PTRACE_O_TRACEEXIT);
    ptrace(libc::PTRACE_CONT, holder.0, 0);
    assert_eq!(next_stop(holder.0) >> 8, libc::PTRACE_EVENT_EXIT);
    assert_eq!(next_holder(), End::Exited(libc::EOWNERDEAD));
    ptrace(libc::PTRACE_CONT, holder.0, 0);
    assert_eq!(holder.wait(), OK);
}

fn a_holder_that_crashes_frees_its_lock_before_its_core_is_dumped(api: Api) {
    // The dump goes to a program that reads nothing for a while.
    let settings = [("core_pattern", "|/bin/sleep 1"), ("core_pipe_limit", "1")];
    let _settings =
        settings.map(|(name, value)| Setting::change(&format!("/proc/sys/kernel/{name}"), value));
    let run = Scenario::new(api)
        .task(0, 5, 0, |task| {
            task.lock().unwrap();
            task.run_until(ms(2));
            std::process::abort()
        })
        .task(0, 1, 1, |task| {
            assert_eq!(errno(task.lock()), libc::EOWNERDEAD);
            task.unlock().unwrap();
            sleep(ms(500));
            assert_ne!(state(task.pid(0)), 'Z', "the dump is still under way");
        })
        .run();
    assert_eq!(run.ends, [End::Killed(libc::SIGABRT), OK]);
    assert_about(run.when(1, Event::Acquire), ms(2));
}

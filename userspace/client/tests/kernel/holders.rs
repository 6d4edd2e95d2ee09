//! A holder that cannot run, or that dies.

use crate::guest::*;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, proc, sched};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;

/// The holder does `absence` from 2 ms until about 300 ms, which is longer than the watchdog's limit
/// may be. Two tasks wait meanwhile, and a less urgent one shares a CPU with the first.
fn assert_waiters_sleep_in_order(absence: fn(&Cast)) {
    let play = Stage::new()
        .actor(0, 5, 0, |cast| {
            ioctl::lock(0).unwrap();
            cast.run_until(2);
            absence(cast);
            ioctl::unlock(0).unwrap();
        })
        .actor(1, 5, 1, |_| section(1))
        .actor(2, 1, 3, |_| section(1))
        .actor(1, 9, 4, |cast| {
            assert_about(cast.time(), ms(4));
            sleep(ms(296));
            signal(cast.pid(0), libc::SIGCONT);
        })
        .play()
        .passed();
    assert_eq!(play.who(FRAP_EVENT_REQUEST), [0, 1, 2]);
    assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 1, 2]);
    let handed_over = play.when(1, FRAP_EVENT_ACQUIRE);
    assert!((ms(299)..ms(304)).contains(&handed_over), "{handed_over:?}");
}

#[test]
fn the_waiters_of_an_absent_holder_sleep_and_keep_their_order() {
    in_guest(3, || {
        assert_waiters_sleep_in_order(|_| sleep(ms(298)));
        assert_waiters_sleep_in_order(|_| {
            sched::set_real_time(0, false).unwrap();
            sleep(ms(298));
        });
        proc::set_watchdog(ms(50)).unwrap();
        assert_waiters_sleep_in_order(|cast| signal(cast.pid(0), libc::SIGSTOP));
        assert_eq!(proc::watchdog_kills().unwrap(), 0);
    });
}

#[test]
fn a_holder_may_wait_for_a_task_that_its_own_waiter_preempted() {
    in_guest(2, || {
        let done: &AtomicBool = shared();
        let play = Stage::new()
            .actor(0, 9, 0, |_| {
                burn(ms(5));
                done.store(true, SeqCst);
            })
            .actor(1, 5, 1, |cast| {
                ioctl::lock(0).unwrap();
                cast.run_until(3);
                wait_until(|| done.load(SeqCst));
                ioctl::unlock(0).unwrap();
            })
            .actor(0, 1, 2, |_| section(1))
            .play()
            .passed();
        assert!(play.when(2, FRAP_EVENT_ACQUIRE) < ms(9));
    });
}

/// What the next holder's lock call gives.
fn next_holder() -> End {
    let child = fork(|| {
        let _task = enter(0, 5);
        let lock = open(0);
        let status = ioctl::lock(lock).map_or_else(|it| it.raw_os_error().unwrap(), |()| 0);
        ioctl::unlock(lock).unwrap();
        exit(status)
    });
    child.wait()
}

#[test]
fn a_death_is_told_to_the_next_holder_even_if_nobody_had_the_lock_open() {
    in_guest(1, || {
        let holder = fork(|| {
            let _task = enter(0, 5);
            ioctl::lock(open(0)).unwrap();
            exit(0)
        });
        assert_eq!(holder.wait(), OK);
        assert_eq!(proc::open_locks().unwrap(), 0);
        assert_eq!(next_holder(), End::Exited(libc::EOWNERDEAD));
        assert_eq!(next_holder(), OK);
    });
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

#[test]
fn a_traced_holder_outlasts_the_watchdog_and_frees_its_lock_before_its_exit_stop() {
    in_guest(1, || {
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
    });
}

#[test]
fn a_holder_that_crashes_frees_its_lock_before_its_core_is_dumped() {
    in_guest(1, || {
        // The dump goes to a program that reads nothing for a while.
        std::fs::write("/proc/sys/kernel/core_pattern", "|/bin/sleep 1").unwrap();
        std::fs::write("/proc/sys/kernel/core_pipe_limit", "1").unwrap();
        let play = Stage::new()
            .actor(0, 5, 0, |cast| {
                ioctl::lock(0).unwrap();
                cast.run_until(2);
                std::process::abort()
            })
            .actor(0, 1, 1, |cast| {
                assert_eq!(errno(ioctl::lock(0)), libc::EOWNERDEAD);
                ioctl::unlock(0).unwrap();
                sleep(ms(500));
                assert_ne!(state(cast.pid(0)), 'Z', "the dump is still under way");
            })
            .play();
        assert_eq!(play.ends, [End::Killed(libc::SIGABRT), OK]);
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(2));
    });
}

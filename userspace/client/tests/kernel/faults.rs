//! A task is killed, stopped, or goes away while it spins or holds. The others must go on.

use crate::guest::*;
use frap_client::litmus::Lock;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, proc, sched};
use libc::{EINTR, EOWNERDEAD, EPERM, SIGCONT, SIGKILL, SIGSTOP, SIGUSR1};
use std::os::unix::process::CommandExt;

/// Actor 0 holds, and does `holder`. Actor 1 waits and is told of a death or not. Actor 2 waits
/// behind it and is never told. At 5 ms actor 3 does `other`.
fn holder_scene(holder: fn(&Cast), other: fn(&Cast), told: bool) -> Play {
    let play = Stage::new()
        .actor(0, 5, 0, |cast| {
            ioctl::lock(0).unwrap();
            cast.run_until(4);
            holder(cast);
        })
        .actor(1, 5, 1, |_| {
            let error = ioctl::lock(0).err().and_then(|it| it.raw_os_error());
            assert_eq!(error, told.then_some(EOWNERDEAD));
            ioctl::unlock(0).unwrap();
        })
        .actor(2, 5, 2, |_| section(1))
        .actor(3, 5, 5, other)
        .play();
    assert_eq!(play.ends[1..], [OK; 3]);
    assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 1, 2]);
    assert_eq!(proc::watchdog_kills().unwrap(), 0);
    assert_eq!(proc::open_locks().unwrap(), 0);
    play
}

#[test]
fn the_heir_of_a_killed_holder_is_told() {
    in_guest(4, || {
        let kill = |cast: &Cast| signal(cast.pid(0), SIGKILL);
        let play = holder_scene(|_| spin_while(|| true), kill, true);
        assert_eq!(play.ends[0], KILLED);
        assert_about(play.when(0, FRAP_EVENT_UNLOCK), ms(5));
    });
}

#[test]
fn the_heir_of_a_holder_that_exits_or_execs_is_told() {
    in_guest(4, || {
        assert!(shell("true").status.success());
        let exec = |_: &Cast| {
            panic!(
                "{}",
                std::process::Command::new("/bin/sh")
                    .args(["-c", ":"])
                    .exec()
            )
        };
        assert_eq!(holder_scene(|_| exit(0), |_| (), true).ends[0], OK);
        assert_eq!(holder_scene(exec, |_| (), true).ends[0], OK);
    });
}

#[test]
fn closing_a_held_lock_unlocks_it() {
    in_guest(4, || {
        let play = holder_scene(|_| ioctl::close_lock(0).unwrap(), |_| (), false).passed();
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(4));
    });
}

#[test]
fn a_stopped_holder_keeps_its_lock_until_it_goes_on() {
    in_guest(4, || {
        let finish = |cast: &Cast| {
            cast.run_until(8);
            ioctl::unlock(0).unwrap();
        };
        let pause = |cast: &Cast| {
            signal(cast.pid(0), SIGSTOP);
            cast.run_until(20);
            signal(cast.pid(0), SIGCONT);
        };
        let play = holder_scene(finish, pause, false).passed();
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(20));
    });
}

#[test]
fn a_holder_that_leaves_the_policy_is_not_starved_by_a_spinner() {
    in_guest(1, || {
        let play = Stage::new()
            .actor(0, 9, 0, |cast| {
                ioctl::lock(0).unwrap();
                cast.run_until(2);
                sched::set_real_time(0, false).unwrap();
                assert_eq!(errno(sched::set_real_time(0, true)), libc::EBUSY);
                section_end(5);
            })
            .actor(0, 1, 1, |_| section(1))
            .play()
            .passed();
        assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 1]);
        assert!(play.when(1, FRAP_EVENT_ACQUIRE) < ms(20));
    });
}

fn section_end(length: u64) {
    burn(ms(length));
    ioctl::unlock(0).unwrap();
}

/// Actor 0 holds for 10 ms. Actor 1 does `spinner`, first in line, with actor 2 behind it. At 5 ms
/// actor 3 does `other`.
fn spinner_scene(spinner: fn(&Cast), other: fn(&Cast)) -> Play {
    let play = Stage::new()
        .actor(0, 5, 0, |_| section(10))
        .actor(1, 5, 1, spinner)
        .actor(2, 5, 2, |_| section(1))
        .actor(3, 5, 5, other)
        .play();
    assert_eq!([0, 2, 3].map(|actor| play.ends[actor]), [OK; 3]);
    assert_about(play.when(1, FRAP_EVENT_CANCEL), ms(5));
    let unlock = play.when(0, FRAP_EVENT_UNLOCK);
    assert!(unlock >= ms(10));
    assert_about(play.when(2, FRAP_EVENT_ACQUIRE), unlock);
    play
}

#[test]
fn a_killed_spinner_leaves_the_queue() {
    in_guest(4, || {
        let play = spinner_scene(|_| section(1), |cast| signal(cast.pid(1), SIGKILL));
        assert_eq!(play.ends[1], KILLED);
    });
}

#[test]
fn a_stopped_spinner_leaves_the_queue_and_asks_again() {
    in_guest(4, || {
        let pause = |cast: &Cast| {
            signal(cast.pid(1), SIGSTOP);
            cast.run_until(20);
            signal(cast.pid(1), SIGCONT);
        };
        let play = spinner_scene(|_| section(1), pause).passed();
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(20));
    });
}

#[test]
fn a_spinner_answers_a_signal() {
    in_guest(4, || {
        let interrupt = |cast: &Cast| signal(cast.pid(1), SIGUSR1);
        handle(SIGUSR1, 0);
        spinner_scene(|_| assert_eq!(errno(ioctl::lock(0)), EINTR), interrupt).passed();
        handle(SIGUSR1, libc::SA_RESTART);
        let play = spinner_scene(|_| section(1), interrupt).passed();
        assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 2, 1]);
    });
}

#[test]
fn a_spinner_that_is_taken_out_of_the_policy_is_refused() {
    in_guest(4, || {
        let demote = |cast: &Cast| sched::set_real_time(cast.pid(1), false).unwrap();
        spinner_scene(|_| assert_eq!(errno(ioctl::lock(0)), EPERM), demote).passed();
    });
}

#[test]
fn a_spinner_whose_process_exits_or_execs_leaves_the_queue() {
    in_guest(3, || {
        assert!(shell("true").status.success());
        let exec = || {
            panic!(
                "{}",
                std::process::Command::new("/bin/sh")
                    .args(["-c", ":"])
                    .exec()
            )
        };
        for leave in [|| exit(0), exec] as [fn(); 2] {
            let play = Stage::new()
                .actor(0, 5, 0, |_| section(60))
                .actor(1, 5, 1, |_| {
                    let (tell, told) = std::sync::mpsc::channel();
                    let sibling = move || {
                        tell.send(sched::pin(0, 2)).unwrap();
                        std::thread::sleep(ms(10));
                        leave();
                    };
                    let small = std::thread::Builder::new().stack_size(64 << 10);
                    small.spawn(sibling).unwrap();
                    told.recv().unwrap().unwrap();
                    section(1);
                })
                .actor(1, 9, 50, |_| section(1))
                .play()
                .passed();
            assert_eq!(play.who(FRAP_EVENT_CANCEL), [1]);
            assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 2]);
        }
    });
}

#[test]
fn a_guard_reports_a_dead_holder_once() {
    in_guest(1, || {
        let mut task = enter(0, 1);
        let lock = Lock::open(std::fs::File::open("/dev/null").unwrap(), 0).unwrap();
        let doomed = fork(|| {
            let _task = enter(0, 2);
            ioctl::lock(open(0)).unwrap();
            exit(0);
        });
        assert_eq!(doomed.wait(), OK);
        assert!(task.lock(&lock).unwrap().previous_holder_died());
        assert!(!task.lock(&lock).unwrap().previous_holder_died());
    });
}

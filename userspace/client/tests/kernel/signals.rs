//! Signals and exit, for tasks that wait.

use crate::guest::*;
use frap_uapi::bindings::*;
use frap_uapi::ioctl;
use std::thread::sleep;

#[test]
fn a_task_that_waits_for_its_next_job_stops_at_once_and_keeps_its_release() {
    in_guest(1, || {
        let waits = frap_client::litmus::Params::periodic(0, 1, ms(1), ms(100));
        Stage::new()
            .actor_with(waits, |cast| {
                ioctl::complete_job().unwrap();
                assert_about(cast.time(), ms(100));
            })
            .actor(0, 5, 10, |cast| {
                signal(cast.pid(0), libc::SIGSTOP);
                assert_eq!(state(cast.pid(0)), 'T');
                sleep(ms(10));
                signal(cast.pid(0), libc::SIGCONT);
            })
            .play()
            .passed();
    });
}

#[test]
fn a_killed_task_cleans_up_at_its_own_priority() {
    in_guest(1, || {
        let play = Stage::new()
            .actor(0, 1, 0, |_| sleep(ms(60_000)))
            .actor(0, 9, 1, |cast| {
                signal(cast.pid(0), libc::SIGKILL);
                assert_eq!(state(cast.pid(0)), 'Z');
            })
            .play();
        assert_eq!(play.ends, [KILLED, OK]);
    });
}

#[test]
fn a_lock_of_type_1_never_gives_eintr() {
    in_guest(2, || {
        let play = Stage::new()
            .actor(0, 5, 0, |cast| {
                ioctl::lock(0).unwrap();
                cast.run_until(3);
                signal(cast.pid(1), libc::SIGUSR1);
                cast.run_until(6);
                ioctl::unlock(0).unwrap();
            })
            .actor(1, 5, 1, |_| {
                handle(libc::SIGUSR1, 0);
                let lock = open_as(LITMUS_LOCK_SRP as i32, 0).unwrap();
                call(LITMUS_LOCK, lock.into()).unwrap();
                ioctl::unlock(lock).unwrap();
            })
            .play()
            .passed();
        assert_eq!(play.who(FRAP_EVENT_REQUEST), [0, 1, 1]);
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(6));
    });
}

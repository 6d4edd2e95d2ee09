//! MrsP and Hybrid, each rule staged and read from the trace.

use crate::guest::*;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, table};

/// Lock 0 has a user of priority 9 on each of these many CPUs, which spins at that priority.
fn load(discipline: frap_discipline, cpus: u32) {
    let entries = Vec::from_iter((0..cpus).map(|cpu| entry(0, cpu, 9, 9, 0)));
    table::load(discipline, &entries).unwrap();
    let loaded = table::read().unwrap();
    assert_eq!(loaded.map(|it| it.0), Some(discipline));
}

/// Holds lock 0 for 10 ms of execution, which must end on `last`, and must then be back on CPU 0.
fn section_that_ends_on(last: i32) {
    holding(0, || {
        burn(ms(10));
        assert_eq!(current_cpu(), last);
    });
    assert_eq!(current_cpu(), 0);
}

#[test]
fn under_mrsp_a_preempted_holder_runs_in_its_waiters_place() {
    in_guest(2, || {
        load(FRAP_MRSP, 2);
        let play = Stage::new()
            .actor(0, 9, 0, |_| section_that_ends_on(1))
            .actor(1, 9, 1, |_| section(1))
            .actor(0, 1, 3, |_| burn(ms(2)))
            // Its CPU is idle from 5 ms on, but stays at the ceiling.
            .actor(0, 10, 2, |_| ())
            .play()
            .passed();
        assert_about(play.when(2, FRAP_EVENT_SWITCH_TO), ms(3));
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(10));
        assert_about(play.when(3, FRAP_EVENT_SWITCH_TO), ms(10));
        assert_eq!(play.who(FRAP_EVENT_CANCEL), []);
    });
}

#[test]
fn under_mrsp_a_holder_that_is_preempted_again_moves_on_or_goes_home() {
    in_guest(3, || {
        load(FRAP_MRSP, 3);
        for (home_is_busy_for, third_asks_at, last) in [(20, 2, 2), (2, 40, 0)] {
            let play = Stage::new()
                .actor(0, 9, 0, |_| section_that_ends_on(last))
                .actor(1, 9, 1, |_| section(1))
                .actor(0, 1, 3, |_| burn(ms(home_is_busy_for)))
                .actor(1, 1, 6, |_| burn(ms(20)))
                .actor(2, 9, third_asks_at + 2, |_| section(1))
                .play()
                .passed();
            assert_about(play.when(0, FRAP_EVENT_UNLOCK), ms(10));
            assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 1, 4]);
        }
    });
}

#[test]
fn a_preempted_waiter_keeps_its_place_and_runs_when_its_turn_comes() {
    in_guest(3, || {
        // Under MrsP it runs on the CPU of the next waiter, and under Hybrid it takes its own back.
        for (discipline, host, preemptor_ends) in [(FRAP_MRSP, 2, 13), (FRAP_HYBRID, 1, 15)] {
            load(discipline, 3);
            let play = Stage::new()
                .actor(0, 9, 0, |_| section(5))
                .actor(1, 9, 1, |_| {
                    holding(0, || {
                        assert_eq!(current_cpu(), host);
                        burn(ms(2));
                    });
                })
                .actor(2, 9, 2, |_| section(1))
                .actor(1, 1, 3, |cast| {
                    burn(ms(10));
                    assert_about(cast.time(), ms(preemptor_ends));
                })
                .play()
                .passed();
            assert_eq!(play.who(FRAP_EVENT_ACQUIRE), [0, 1, 2]);
            assert_about(play.when(2, FRAP_EVENT_ACQUIRE), ms(7));
            assert_eq!(play.who(FRAP_EVENT_CANCEL), []);
        }
    });
}

#[test]
fn a_holder_that_dies_away_from_home_frees_its_lock_and_its_cpu() {
    in_guest(2, || {
        load(FRAP_MRSP, 2);
        let play = Stage::new()
            .actor(0, 9, 0, |_| section(50))
            .actor(1, 9, 1, |_| {
                assert_eq!(errno(ioctl::lock(0)), libc::EOWNERDEAD);
                ioctl::unlock(0).unwrap();
            })
            .actor(0, 1, 3, |cast| {
                cast.run_until(5);
                signal(cast.pid(0), libc::SIGKILL);
                cast.run_until(8);
            })
            .actor(0, 10, 2, |cast| assert!(cast.time() < ms(30)))
            .play();
        assert_eq!(play.ends, [KILLED, OK, OK, OK]);
        assert_about(play.when(1, FRAP_EVENT_ACQUIRE), ms(5));
    });
}

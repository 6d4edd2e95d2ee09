//! Sections that never end, on a machine with one CPU.

use crate::guest::*;
use frap_client::litmus::ControlPage;
use frap_uapi::bindings::*;
use frap_uapi::{clock, ioctl, proc, sched};

fn assert_log_has(offence: &str, limit: u64, kills: usize) {
    let log = String::from_utf8(shell("dmesg").stdout).unwrap();
    let named = |line: &&str| line.contains("watchdog: killed culprit (thread ");
    let lines: Vec<_> = log.lines().filter(named).collect();
    let ending = format!("which {offence} for {limit} ms");
    assert_eq!(lines.len(), kills, "{log}");
    assert!(lines.iter().all(|line| line.ends_with(&ending)), "{log}");
}

fn rename() {
    std::fs::write("/proc/thread-self/comm", "culprit").unwrap();
}

/// The culprit takes the lock and does `stay`. Returns when the next task got the lock.
fn rescued_at(stay: fn()) -> u128 {
    let play = Stage::new()
        .actor(0, 9, 0, |_| {
            rename();
            ioctl::lock(0).unwrap();
            stay();
        })
        .actor(0, 1, 1, |_| {
            assert_eq!(errno(ioctl::lock(0)), libc::EOWNERDEAD);
            ioctl::unlock(0).unwrap();
        })
        .play();
    assert_eq!(play.ends, [KILLED, OK]);
    play.when(1, FRAP_EVENT_ACQUIRE).as_millis()
}

#[test]
fn a_holder_that_never_unlocks_is_killed_after_a_second() {
    in_guest(1, || {
        let time = rescued_at(|| while clock::now() > ms(0) {});
        assert!((1000..1030).contains(&time), "{time}");
        assert_log_has("held a lock", 1000, 1);
    });
}

#[test]
fn a_holder_cannot_hide_by_sleeping_or_leaving() {
    in_guest(1, || {
        proc::set_watchdog(ms(100)).unwrap();
        let ways: [fn(); 4] = [
            || std::thread::sleep(ms(60_000)),
            || (0..1000).for_each(|_| std::thread::sleep(ms(3))),
            || ioctl::complete_job().unwrap(),
            || {
                sched::set_real_time(0, false).unwrap();
                std::thread::sleep(ms(60_000));
            },
        ];
        for stay in ways {
            let time = rescued_at(stay);
            // Each tick that meets a moment of running counts whole.
            assert!((95..130).contains(&time), "{time}");
        }
        assert_log_has("held a lock", 100, ways.len());
        assert_eq!(proc::watchdog_kills().unwrap(), ways.len() as u64);
    });
}

#[test]
fn a_limit_that_is_raised_applies_to_a_holder_already_asleep() {
    in_guest(1, || {
        proc::set_watchdog(ms(50)).unwrap();
        let play = Stage::new()
            .actor(0, 9, 0, |_| {
                ioctl::lock(0).unwrap();
                std::thread::sleep(ms(60_000));
            })
            .actor(0, 1, 10, |_| proc::set_watchdog(ms(200)).unwrap())
            .play();
        assert_eq!(play.ends, [KILLED, OK]);
        assert_about(play.when(0, FRAP_EVENT_UNLOCK), ms(200));
    });
}

#[test]
fn a_control_page_section_that_never_ends_is_killed() {
    in_guest(1, || {
        proc::set_watchdog(ms(100)).unwrap();
        let ways: [fn(); 2] = [|| (), std::thread::yield_now];
        for meanwhile in ways {
            let play = Stage::new()
                .actor(0, 9, 0, |_| {
                    rename();
                    let page = ControlPage::map().unwrap();
                    page.non_preemptive(|| {
                        loop {
                            meanwhile()
                        }
                    });
                })
                .actor(0, 1, 1, |_| ())
                .play();
            assert_eq!(play.ends, [KILLED, OK]);
            let time = play.when(1, FRAP_EVENT_SWITCH_TO).as_millis();
            assert!((100..130).contains(&time), "{time}");
        }
        assert_log_has("stayed non-preemptive", 100, ways.len());
    });
}

#[test]
fn short_sections_and_a_preempted_local_holder_are_left_alone() {
    in_guest(1, || {
        proc::set_watchdog(ms(50)).unwrap();
        let local = entry(0, 0, 9, 9, FRAP_ENTRY_LOCAL);
        frap_uapi::table::load(FRAP_CANCELLING, &[local]).unwrap();
        Stage::new()
            .actor(0, 9, 0, |_| (0..30).for_each(|_| section(7)))
            .actor(0, 1, 1, |_| {
                let page = ControlPage::map().unwrap();
                (0..30).for_each(|_| page.non_preemptive(|| burn(ms(7))));
            })
            .play()
            .passed();
        assert_eq!(proc::watchdog_kills().unwrap(), 0);
    });
}

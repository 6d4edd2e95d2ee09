//! Sections that never end, on a machine with one CPU.

use crate::case::kernel_log;
use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::ControlPage;
use frap_uapi::{clock, ioctl, proc, sched};

cases! {
    1: a_holder_that_never_unlocks_is_killed_after_a_second for Named, Numbered;
    1: a_holder_cannot_hide_by_sleeping_or_leaving for Named, Numbered;
    1: a_limit_that_is_raised_applies_to_a_holder_already_asleep for Named, Numbered;
    1: a_control_page_section_that_never_ends_is_killed;
    1: short_sections_and_a_preempted_local_holder_are_left_alone;
}

fn assert_log_has(offence: &str, limit: u64, kills: usize) {
    let log = kernel_log();
    let named = |line: &&str| line.contains("watchdog: killed offender (thread ");
    let lines: Vec<_> = log.lines().filter(named).collect();
    let ending = format!("which {offence} for {limit} ms");
    assert_eq!(lines.len(), kills, "{log}");
    assert!(lines.iter().all(|line| line.ends_with(&ending)), "{log}");
}

fn rename() {
    std::fs::write("/proc/thread-self/comm", "offender").unwrap();
}

/// The offender takes the lock and does `stay`. Returns when the next task got the lock.
fn next_holder_acquires_at(api: Api, stay: fn()) -> u128 {
    let run = Scenario::new(api)
        .task(0, 9, 0, |task| {
            rename();
            task.lock().unwrap();
            stay();
        })
        .task(0, 1, 1, |task| {
            assert_eq!(errno(task.lock()), libc::EOWNERDEAD);
            task.unlock().unwrap();
        })
        .run();
    assert_eq!(run.ends, [KILLED, OK]);
    run.when(1, Event::Acquire).as_millis()
}

fn a_holder_that_never_unlocks_is_killed_after_a_second(api: Api) {
    let time = next_holder_acquires_at(api, || while clock::now() > ms(0) {});
    assert!((1000..1030).contains(&time), "{time}");
    assert_log_has("held a lock", 1000, 1);
}

fn a_holder_cannot_hide_by_sleeping_or_leaving(api: Api) {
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
        let time = next_holder_acquires_at(api, stay);
        // Each tick that meets a moment of running counts whole.
        assert!((95..130).contains(&time), "{time}");
    }
    assert_log_has("held a lock", 100, ways.len());
    assert_eq!(counter("watchdog kills"), ways.len() as u64);
}

fn a_limit_that_is_raised_applies_to_a_holder_already_asleep(api: Api) {
    proc::set_watchdog(ms(50)).unwrap();
    let run = Scenario::new(api)
        .task(0, 9, 0, |task| {
            task.lock().unwrap();
            std::thread::sleep(ms(60_000));
        })
        .task(0, 1, 10, |_| proc::set_watchdog(ms(200)).unwrap())
        .run();
    assert_eq!(run.ends, [KILLED, OK]);
    assert_about(run.when(0, Event::Unlock), ms(200));
}

fn a_control_page_section_that_never_ends_is_killed() {
    proc::set_watchdog(ms(100)).unwrap();
    let ways: [fn(); 2] = [|| (), std::thread::yield_now];
    for meanwhile in ways {
        let run = Scenario::new(Api::NoSystem)
            .task(0, 9, 0, |_| {
                rename();
                let page = ControlPage::map().unwrap();
                page.non_preemptive(|| {
                    loop {
                        meanwhile()
                    }
                });
            })
            .task(0, 1, 1, |_| ())
            .run();
        assert_eq!(run.ends, [KILLED, OK]);
        let time = run.when(1, Event::SwitchTo).as_millis();
        assert!((100..130).contains(&time), "{time}");
    }
    assert_log_has("stayed non-preemptive", 100, ways.len());
}

fn short_sections_and_a_preempted_local_holder_are_left_alone() {
    proc::set_watchdog(ms(50)).unwrap();
    Scenario::new(Api::NoSystem)
        .ceiling(9, &[9])
        .task(0, 9, 0, |task| (0..30).for_each(|_| task.section(7)))
        .task(0, 1, 1, |_| {
            let page = ControlPage::map().unwrap();
            (0..30).for_each(|_| page.non_preemptive(|| burn(ms(7))));
        })
        .run()
        .passed();
    assert_eq!(counter("watchdog kills"), 0);
}

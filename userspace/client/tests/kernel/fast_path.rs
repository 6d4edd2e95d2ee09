//! Named locks, which are taken and freed in user space wherever that is safe.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::{Budget, Params};
use frap_uapi::bindings::*;
use frap_uapi::proc;
use frap_uapi::trace::Trace;
use std::thread::sleep;
use std::time::Duration;

cases! {
    3: only_a_waiter_enters_the_kernel;
    2: a_holder_is_not_preempted_however_it_got_the_lock;
    2: a_waiter_that_held_another_task_off_gives_way_at_its_unlock;
    1: a_local_lock_holds_off_the_tasks_up_to_its_ceiling_and_no_others;
    2: the_watchdog_kills_a_long_holder_and_not_one_with_many_short_sections;
    1: a_section_that_meets_one_tick_stays_out_of_the_kernel;
    1: a_spent_budget_ends_the_job_at_the_unlock;
    3: a_holder_that_got_the_lock_by_waiting_can_sleep_or_die;
}

/// The tasks of priority 1 and 5 on the first three CPUs may take the lock, and spin at their own
/// priorities.
fn scenario<'a>() -> Scenario<'a> {
    let users = [0, 1, 2].map(|cpu| [(cpu, 1, 1), (cpu, 5, 5)]);
    Scenario::new(Api::Untraced).spins(users.as_flattened())
}

/// Gets the lock at about one time, and holds it until another. Both are in milliseconds.
///
/// A section that meets two ticks is unlocked in the kernel. One of 2 ms may meet only one.
#[track_caller]
fn hold(task: &Context, from: u64, until: u64) {
    task.lock().unwrap();
    assert_about(task.time(), ms(from));
    task.run_until(ms(until));
    task.unlock().unwrap();
}

/// The tasks must end as `ends` says, having entered the kernel so often to lock and to unlock.
#[track_caller]
fn check(scenario: Scenario, ends: &[End], calls: [usize; 2]) {
    let cpus = 0..proc::processors().unwrap();
    let mut traces: Vec<_> = cpus.map(|cpu| Trace::overheads(cpu).unwrap()).collect();
    let ids = [LITMUS_TS_LOCK, LITMUS_TS_UNLOCK];
    ids.iter().for_each(|&id| traces[0].enable(id).unwrap());
    assert_eq!(scenario.run().ends, ends);
    traces.iter_mut().for_each(|trace| trace.drain().unwrap());
    let records = traces.iter().flat_map(|trace| &trace.records);
    let events: Vec<_> = records.map(|record| u32::from(record.event)).collect();
    assert_eq!(
        ids.map(|id| events.iter().filter(|&&event| event == id).count()),
        calls
    );
}

fn us(microseconds: u64) -> Duration {
    Duration::from_micros(microseconds)
}

fn only_a_waiter_enters_the_kernel() {
    let section = |task: &Context| {
        // Ticks come on the millisecond, so this section meets none.
        let tick = ms(task.start().as_millis() as u64 + 2);
        task.run_until(tick + us(100) - task.start());
        task.holding(|| {
            let until = task.time() + us(150);
            assert_eq!(task.mutex().try_lock(), libc::EBUSY);
            task.run_until(until);
        });
    };
    check(scenario().task(0, 5, 0, section), &[OK], [0, 0]);
    let three = (0..3).fold(scenario(), |scenario, cpu| {
        scenario.task(cpu, 5, 0, section)
    });
    check(three, &[OK; 3], [2, 0]);
}

fn a_holder_is_not_preempted_however_it_got_the_lock() {
    let just_after_the_hand_over = Params {
        phase: us(3200),
        ..params(1, 1)
    };
    let scenario = scenario()
        .task(0, 5, 0, |task| hold(task, 0, 3))
        .task(1, 5, 1, |task| hold(task, 3, 6))
        .task(0, 1, 1, |task| assert_about(task.time(), ms(3)))
        .task_with(just_after_the_hand_over, |task| {
            assert_about(task.time(), ms(6))
        });
    check(scenario, &[OK; 4], [1, 2]);
}

fn a_waiter_that_held_another_task_off_gives_way_at_its_unlock() {
    let scenario = Scenario::new(Api::Untraced)
        .spins(&[(0, 5, 5), (1, 5, 1), (1, 2, 2)])
        .task(0, 5, 0, |task| hold(task, 0, 3))
        .task(1, 5, 1, |task| {
            hold(task, 3, 0);
            assert_about(task.time(), ms(8));
        })
        .task(1, 2, 2, |task| {
            assert_about(task.time(), ms(3));
            task.run_until(ms(8));
        });
    check(scenario, &[OK; 3], [1, 2]);
}

fn a_local_lock_holds_off_the_tasks_up_to_its_ceiling_and_no_others() {
    let scenario = Scenario::new(Api::Untraced)
        .ceiling(3, &[5, 3])
        .task(0, 5, 0, |task| hold(task, 0, 5))
        .task(0, 3, 1, |task| hold(task, 5, 8))
        .task(0, 2, 2, |task| assert_about(task.time(), ms(2)));
    check(scenario, &[OK; 3], [0, 2]);
}

fn the_watchdog_kills_a_long_holder_and_not_one_with_many_short_sections() {
    proc::set_watchdog(ms(20)).unwrap();
    let long = scenario()
        .task(0, 5, 0, |task| hold(task, 0, 100))
        .task(1, 5, 1, |task| {
            assert_eq!(errno(task.lock()), libc::EOWNERDEAD);
            let time = task.time();
            assert!((ms(20)..ms(22) + SLACK).contains(&time), "{time:?}");
            task.unlock().unwrap();
        });
    check(long, &[KILLED, OK], [1, 1]);

    // Each section lasts past two ticks, so the kernel learns of each, and every tick finds one held.
    let busy = scenario().task(0, 5, 0, |task| {
        for _ in 0..60 {
            task.holding(|| task.run_until(task.time() + us(2100)));
        }
    });
    check(busy, &[OK], [0, 60]);
}

fn a_section_that_meets_one_tick_stays_out_of_the_kernel() {
    let scenario = scenario().task(0, 5, 0, |task| {
        for _ in 0..10 {
            task.holding(|| task.run_until(task.time() + us(900)));
            task.run_until(task.time() + us(1200));
        }
    });
    check(scenario, &[OK], [0, 0]);
}

fn a_spent_budget_ends_the_job_at_the_unlock() {
    let limited = Params {
        budget: Budget::Precise,
        ..Params::periodic(0, 1, ms(2), ms(50))
    };
    let scenario = scenario()
        .task_with(limited, |task| {
            hold(task, 0, 5);
            assert_about(task.time(), ms(50));
        })
        .task(0, 5, 1, |task| assert_about(task.time(), ms(5)));
    check(scenario, &[OK; 2], [0, 1]);
}

fn a_holder_that_got_the_lock_by_waiting_can_sleep_or_die() {
    let with_first = || scenario().task(0, 5, 0, |task| hold(task, 0, 3));
    let sleeps = with_first()
        .task(1, 5, 1, |task| task.holding(|| sleep(ms(5))))
        .task(2, 5, 2, |task| hold(task, 8, 11));
    check(sleeps, &[OK; 3], [2, 3]);

    let dies = with_first()
        .task(1, 5, 1, |task| exit(task.mutex().lock()))
        .task(2, 5, 2, |task| {
            assert_eq!(errno(task.lock()), libc::EOWNERDEAD);
            task.unlock().unwrap();
        });
    check(dies, &[OK; 3], [2, 2]);
}

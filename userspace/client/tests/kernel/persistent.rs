//! MrsP and Hybrid, with a scenario for each rule.

use crate::scenario::*;
use crate::support::*;
use frap_uapi::bindings::*;

cases! {
    2: under_mrsp_a_preempted_holder_runs_in_its_waiters_place for Named, Numbered, NoSystem;
    3: under_mrsp_a_holder_that_is_preempted_again_moves_on_or_goes_home for Named, Numbered, NoSystem;
    3: a_preempted_waiter_keeps_its_place_and_runs_when_its_turn_comes for Named, Numbered, NoSystem;
    2: a_holder_that_dies_away_from_home_frees_its_lock_and_its_cpu for Named, Numbered, NoSystem;
}

/// The lock has a user of priority 9 on each of these many CPUs, which spins at that priority.
fn scenario<'a>(api: Api, discipline: frap_discipline, cpus: u32) -> Scenario<'a> {
    let users: Vec<_> = (0..cpus).map(|cpu| (cpu, 9, 9)).collect();
    Scenario::new(api).discipline(discipline).spins(&users)
}

/// Holds the lock for 10 ms of execution, which must end on `last`, and must then be back on CPU 0.
fn section_that_ends_on(task: &Context, last: i32) {
    task.holding(|| {
        burn(ms(10));
        assert_eq!(current_cpu(), last);
    });
    assert_eq!(current_cpu(), 0);
}

fn under_mrsp_a_preempted_holder_runs_in_its_waiters_place(api: Api) {
    let run = scenario(api, FRAP_MRSP, 2)
        .task(0, 9, 0, |task| section_that_ends_on(task, 1))
        .task(1, 9, 1, |task| task.section(1))
        .task(0, 1, 3, |_| burn(ms(2)))
        // Its CPU is idle from 5 ms on, but stays at the ceiling.
        .task(0, 10, 2, |_| ())
        .run()
        .passed();
    assert_about(run.when(2, Event::SwitchTo), ms(3));
    assert_about(run.when(1, Event::Acquire), ms(10));
    assert_about(run.when(3, Event::SwitchTo), ms(10));
    if api.has_journal() {
        assert_eq!(run.who(Event::Cancel), [0; 0]);
    }
}

fn under_mrsp_a_holder_that_is_preempted_again_moves_on_or_goes_home(api: Api) {
    for (home_is_busy_for, third_asks_at, last) in [(20, 2, 2), (2, 40, 0)] {
        let run = scenario(api, FRAP_MRSP, 3)
            .task(0, 9, 0, |task| section_that_ends_on(task, last))
            .task(1, 9, 1, |task| task.section(1))
            .task(0, 1, 3, |_| burn(ms(home_is_busy_for)))
            .task(1, 1, 6, |_| burn(ms(20)))
            .task(2, 9, third_asks_at + 2, |task| task.section(1))
            .run()
            .passed();
        assert_about(run.when(0, Event::Unlock), ms(10));
        assert_eq!(run.who(Event::Acquire), [0, 1, 4]);
    }
}

fn a_preempted_waiter_keeps_its_place_and_runs_when_its_turn_comes(api: Api) {
    // Under MrsP it runs on the CPU of the next waiter, and under Hybrid it takes its own back.
    for (discipline, host, preemptor_ends) in [(FRAP_MRSP, 2, 13), (FRAP_HYBRID, 1, 15)] {
        let run = scenario(api, discipline, 3)
            .task(0, 9, 0, |task| task.section(5))
            .task(1, 9, 1, |task| {
                task.holding(|| {
                    assert_eq!(current_cpu(), host);
                    burn(ms(2));
                });
            })
            .task(2, 9, 2, |task| task.section(1))
            .task(1, 1, 3, |task| {
                burn(ms(10));
                assert_about(task.time(), ms(preemptor_ends));
            })
            .run()
            .passed();
        assert_eq!(run.who(Event::Acquire), [0, 1, 2]);
        assert_about(run.when(2, Event::Acquire), ms(7));
        if api.has_journal() {
            assert_eq!(run.who(Event::Cancel), [0; 0]);
        }
    }
}

fn a_holder_that_dies_away_from_home_frees_its_lock_and_its_cpu(api: Api) {
    let run = scenario(api, FRAP_MRSP, 2)
        .task(0, 9, 0, |task| task.section(50))
        .task(1, 9, 1, |task| {
            assert_eq!(errno(task.lock()), libc::EOWNERDEAD);
            task.unlock().unwrap();
        })
        .task(0, 1, 3, |task| {
            task.run_until(ms(5));
            signal(task.pid(0), libc::SIGKILL);
            task.run_until(ms(8));
        })
        .task(0, 10, 2, |task| assert!(task.time() < ms(30)))
        .run();
    assert_eq!(run.ends, [KILLED, OK, OK, OK]);
    assert_about(run.when(1, Event::Acquire), ms(5));
}

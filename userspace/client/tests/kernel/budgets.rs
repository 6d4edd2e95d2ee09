//! Budget enforcement.

use crate::scenario::*;
use crate::support::*;
use frap_client::litmus::{Budget, ControlPage, Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::{clock, ioctl, sched};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

cases! {
    1: a_spent_budget_ends_the_job_and_the_thread_goes_on_in_the_next for Numbered, NoSystem;
    1: a_budget_never_ends_a_job_inside_a_section for Named, NoSystem;
    1: the_budget_counts_only_the_jobs_own_running;
    2: a_task_with_a_budget_of_a_nanosecond_can_be_killed;
    1: a_budget_holds_inside_a_long_system_call;
    1: a_stopped_task_saves_up_no_budgets;
    1: a_sporadic_task_with_a_short_deadline_gets_one_budget_in_each_period;
}

fn limited(budget: Budget) -> Params {
    Params {
        budget,
        ..Params::periodic(0, 1, ms(5), ms(50))
    }
}

/// When a task with a budget of 5 ms in 50 that does `code` first has a job ended.
fn first_end(api: Api, budget: Budget, code: fn(&Context)) -> Duration {
    let run = Scenario::new(api).task_with(limited(budget), code).run();
    run.passed().when(0, Event::Completion)
}

fn a_spent_budget_ends_the_job_and_the_thread_goes_on_in_the_next(api: Api) {
    let overrun = |task: &Context| {
        burn(ms(12));
        assert_about(task.time(), ms(102));
    };
    assert_about(first_end(api, Budget::Precise, overrun), ms(5));
    let end = first_end(api, Budget::Tick, |_| burn(ms(20)));
    assert!((ms(5)..ms(15) + SLACK).contains(&end), "{end:?}");
    let finish = |_: &Context| {
        burn(ms(20));
        ioctl::complete_job().unwrap();
    };
    assert_about(first_end(api, Budget::Unenforced, finish), ms(20));
}

fn a_budget_never_ends_a_job_inside_a_section(api: Api) {
    for budget in [Budget::Precise, Budget::Tick] {
        assert_about(first_end(api, budget, |task| task.section(25)), ms(25));
        let section = |_: &Context| ControlPage::map().unwrap().non_preemptive(|| burn(ms(25)));
        assert_about(first_end(api, budget, section), ms(25));
    }
}

fn the_budget_counts_only_the_jobs_own_running() {
    assert_eq!(budget(), (ms(0), ms(0)));
    let mut task = RealTime::enter(&limited(Budget::Precise)).unwrap();
    task.wait_next_period().unwrap();
    burn(ms(2));
    std::thread::sleep(ms(10));
    let (used, left) = budget();
    assert_about(used, ms(2));
    assert_eq!(used + left, ms(5));
}

fn a_task_with_a_budget_of_a_nanosecond_can_be_killed() {
    sched::pin(0, 1).unwrap();
    for period in [1, 100, 1_000_000] {
        let nanos = std::time::Duration::from_nanos;
        let child = fork(|| {
            let params = Params {
                budget: Budget::Precise,
                ..Params::periodic(0, 1, nanos(1), nanos(period))
            };
            let _task = RealTime::enter(&params).unwrap();
            spin_while(|| true);
        });
        wait_until(|| policy(child.0) == 7);
        std::thread::sleep(ms(20));
        signal(child.0, libc::SIGKILL);
        assert_eq!(child.wait(), KILLED);
    }
}

/// The longest time for which a less urgent task of the same CPU is kept off, in its first `length` ms.
fn longest_wait_below(params: Params, length: u64, code: impl FnOnce(&Context)) -> Duration {
    let longest: &AtomicU64 = shared();
    let scenario = Scenario::new(Api::NoSystem).task_with(params, code);
    let scenario = scenario.task(0, 9, 0, |task| {
        let mut last = task.time();
        while last < ms(length) {
            let now = task.time();
            longest.fetch_max((now - last).as_nanos() as u64, SeqCst);
            last = now;
        }
    });
    scenario.run().passed();
    Duration::from_nanos(longest.load(SeqCst))
}

/// Inside a call, the job is ended by the first tick after its budget is spent.
fn a_budget_holds_inside_a_long_system_call() {
    const TICK: Duration = ms(1);
    // With this period, the budget runs out at every distance from a tick in turn.
    let params = Params {
        budget: Budget::Precise,
        ..Params::periodic(0, 1, ms(5), ms(10) + TICK / 20)
    };
    let mut random = std::fs::File::open("/dev/urandom").unwrap();
    let wait = longest_wait_below(params, 450, |task| {
        let mut buffer = [0; 1 << 19];
        while task.time() < ms(450) {
            let begun = clock::thread_time();
            std::io::Read::read_exact(&mut random, &mut buffer).unwrap();
            assert!(clock::thread_time() - begun > ms(10), "the call is long");
        }
    });
    assert_about(wait, ms(5) + TICK);
}

fn a_stopped_task_saves_up_no_budgets() {
    let wait = longest_wait_below(limited(Budget::Precise), 700, |task| {
        let me = task.pid(0);
        let waker = fork(|| {
            let _task = enter(0, 5);
            std::thread::sleep(ms(500));
            signal(me, libc::SIGCONT);
            std::thread::sleep(ms(1000));
        });
        wait_until(|| policy(waker.0) == LITMUS_POLICY as i32);
        signal(me, libc::SIGSTOP);
        assert!(task.time() > ms(500));
        burn(ms(30));
    });
    assert!(wait < ms(11), "{wait:?}");
}

fn a_sporadic_task_with_a_short_deadline_gets_one_budget_in_each_period() {
    let _task = RealTime::enter(&Params {
        deadline: ms(6),
        sporadic: true,
        ..limited(Budget::Precise)
    })
    .unwrap();
    let (begun, used) = (clock::now(), clock::thread_time());
    while clock::now() < begun + ms(500) {
        burn(ms(3));
        std::thread::sleep(ms(4));
    }
    let used = clock::thread_time() - used;
    assert!((ms(25)..ms(58)).contains(&used), "{used:?}");
}

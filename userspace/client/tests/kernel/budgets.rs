//! Budget enforcement.

use crate::guest::*;
use frap_client::litmus::{Budget, ControlPage, Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::{clock, ioctl, sched};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

fn limited(budget: Budget) -> Params {
    Params {
        budget,
        ..Params::periodic(0, 1, ms(5), ms(50))
    }
}

/// When a task with a budget of 5 ms in 50 that does `part` first has a job ended.
fn first_end(budget: Budget, part: fn(&Cast)) -> Duration {
    let play = Stage::new().actor_with(limited(budget), part).play();
    play.passed().when(0, FRAP_EVENT_COMPLETION)
}

#[test]
fn a_spent_budget_ends_the_job_and_the_thread_goes_on_in_the_next() {
    in_guest(1, || {
        let overrun = |cast: &Cast| {
            burn(ms(12));
            assert_about(cast.time(), ms(102));
        };
        assert_about(first_end(Budget::Precise, overrun), ms(5));
        let end = first_end(Budget::Tick, |_| burn(ms(20)));
        assert!((ms(5)..ms(15) + SLACK).contains(&end), "{end:?}");
        let finish = |_: &Cast| {
            burn(ms(20));
            ioctl::complete_job().unwrap();
        };
        assert_about(first_end(Budget::Unenforced, finish), ms(20));
    });
}

#[test]
fn a_budget_never_ends_a_job_inside_a_section() {
    in_guest(1, || {
        for budget in [Budget::Precise, Budget::Tick] {
            assert_about(first_end(budget, |_| section(25)), ms(25));
            let section = |_: &Cast| ControlPage::map().unwrap().non_preemptive(|| burn(ms(25)));
            assert_about(first_end(budget, section), ms(25));
        }
    });
}

#[test]
fn the_budget_counts_only_the_jobs_own_running() {
    in_guest(1, || {
        assert_eq!(ioctl::budget().unwrap(), (ms(0), ms(0)));
        let mut task = RealTime::enter(&limited(Budget::Precise)).unwrap();
        task.wait_next_period().unwrap();
        burn(ms(2));
        std::thread::sleep(ms(10));
        let (used, left) = ioctl::budget().unwrap();
        assert_about(used, ms(2));
        assert_eq!(used + left, ms(5));
    });
}

#[test]
fn a_task_with_a_budget_of_a_nanosecond_can_be_killed() {
    in_guest(2, || {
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
    });
}

/// The longest time for which a less urgent task of the same CPU is kept off, in its first `length` ms.
fn longest_wait_below(params: Params, length: u64, part: impl FnOnce(&Cast)) -> Duration {
    let longest: &AtomicU64 = shared();
    let stage = Stage::new().actor_with(params, part);
    let stage = stage.actor(0, 9, 0, |cast| {
        let mut last = cast.time();
        while last < ms(length) {
            let now = cast.time();
            longest.fetch_max((now - last).as_nanos() as u64, SeqCst);
            last = now;
        }
    });
    stage.play().passed();
    Duration::from_nanos(longest.load(SeqCst))
}

/// Inside a call, the job is ended by the first tick after its budget is spent.
#[test]
fn a_budget_holds_inside_a_long_system_call() {
    const TICK: Duration = ms(1);
    in_guest(1, || {
        // With this period, the budget runs out at every distance from a tick in turn.
        let params = Params {
            budget: Budget::Precise,
            ..Params::periodic(0, 1, ms(5), ms(10) + TICK / 20)
        };
        let mut random = std::fs::File::open("/dev/urandom").unwrap();
        let wait = longest_wait_below(params, 450, |cast| {
            let mut buffer = [0; 1 << 19];
            while cast.time() < ms(450) {
                let begun = clock::thread_time();
                std::io::Read::read_exact(&mut random, &mut buffer).unwrap();
                assert!(clock::thread_time() - begun > ms(10), "the call is long");
            }
        });
        assert_about(wait, ms(5) + TICK);
    });
}

#[test]
fn a_stopped_task_saves_up_no_budgets() {
    in_guest(1, || {
        let wait = longest_wait_below(limited(Budget::Precise), 700, |cast| {
            let me = cast.pid(0);
            let waker = fork(|| {
                let _task = enter(0, 5);
                std::thread::sleep(ms(500));
                signal(me, libc::SIGCONT);
                std::thread::sleep(ms(1000));
            });
            wait_until(|| policy(waker.0) == LITMUS_POLICY as i32);
            signal(me, libc::SIGSTOP);
            assert!(cast.time() > ms(500));
            burn(ms(30));
        });
        assert!(wait < ms(11), "{wait:?}");
    });
}

#[test]
fn a_sporadic_task_with_a_short_deadline_gets_one_budget_in_each_period() {
    in_guest(1, || {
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
    });
}

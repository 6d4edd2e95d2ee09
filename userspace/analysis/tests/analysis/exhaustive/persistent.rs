//! MrsP and Hybrid, under which a preempted waiter keeps its place.
//!
//! MrsP's real times of 6 and 50 µs would make every system too large to search, so a migration
//! takes one unit here, and the non-preemptive time one to three.

use frap_analysis::*;
use frap_model::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::tiny::{Helping, Preempted};
use super::{Case, assert_safe};
use crate::support::*;
use crate::wide_systems::{LARGEST_VOLUME, draw, volume};

/// The search counts time in seven bits.
const LONGEST_PERIOD: Duration = us(120);

fn under_hybrid(system: System) -> Case {
    Case {
        analysis: analyze(&system, Protocol::Hybrid, Solver::Greedy, Budget::UNLIMITED),
        preempted: Preempted::Boosted,
        system,
    }
}

fn under_mrsp(system: System, non_preemptive: u8) -> Case {
    let times = mrsp::Times {
        migration: us(1),
        non_preemptive: us(non_preemptive.into()),
    };
    Case {
        analysis: analyze_mrsp_with(&system, times).unwrap(),
        preempted: Preempted::Helped(Helping {
            migration: 1,
            non_preemptive,
        }),
        system,
    }
}

/// The first case drawn that has a global lock, and at most one task with no bound.
fn first_fit(seed: u64, draw: impl Fn(&mut ChaCha8Rng) -> Option<Case>) -> Case {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let may_fail = usize::from(rng.random_ratio(1, 5));
    let fits = |case: &Case| {
        let (system, results) = (&case.system, || case.analysis.tasks.iter());
        (0..system.locks().len()).any(|lock| system.is_global(lock))
            && results().filter(|result| result.fails()).count() <= may_fail
    };
    let mut cases = std::iter::repeat_with(|| draw(&mut rng)).flatten();
    cases.find(fits).unwrap()
}

/// One of the systems that the other protocols face.
fn any_system(rng: &mut ChaCha8Rng) -> Option<System> {
    let features = &[Feature::MixedLengths][..rng.random_range(0..=1)];
    let system = System::new(draw(features, rng)).unwrap();
    // A waiter that keeps its place makes for more states.
    (volume(&system) <= LARGEST_VOLUME / 2).then_some(system)
}

/// Two tasks share a local lock above a waiter, so that both can block the first.
fn system_with_a_local_lock(rng: &mut ChaCha8Rng) -> Option<System> {
    let uses: [(Cpu, &[&str]); 4] = [
        (0, &["local"]),
        (0, &["local"]),
        (0, &["global", "local"][..rng.random_range(1..=2)]),
        (1, &["global"]),
    ];
    let mut time = |range| us(rng.random_range(range));
    let resources = [("local", time(1..=3)), ("global", time(1..=3))];
    let tasks = (0..).zip(uses).map(|(id, (cpu, names))| {
        let requests: Vec<_> = names.iter().map(|&name| (name, 1)).collect();
        let times = (time(0..=2), time(4..=32));
        task(&format!("t{id}"), (cpu, 4 - id), times, &requests)
    });
    let system = build(&resources, tasks.collect());
    (volume(&system) <= LARGEST_VOLUME).then_some(system)
}

/// A long section, under tasks that leave their processors free for a few units in each period.
/// A holder then has nowhere to run for most of the time, which random systems do not bring about.
fn stalling_system(rng: &mut ChaCha8Rng) -> System {
    let (blocked, second_lock) = *[(true, false), (false, true), (false, false), (false, false)]
        .choose(rng)
        .unwrap();
    // Either addition makes for many more states.
    let length = rng.random_range(if blocked || second_lock {
        3..=4
    } else {
        7..=10
    });
    let period = length + rng.random_range(3..=4);
    let mut tasks = Vec::new();
    for (cpu, free) in [2..=4, 2..=2].into_iter().enumerate() {
        let times = (us(period - rng.random_range(free)), us(period));
        tasks.push(task(&format!("busy{cpu}"), (cpu, 3), times, &[]));
        let times = (us(0), LONGEST_PERIOD);
        tasks.push(task(&format!("user{cpu}"), (cpu, 2), times, &[("r", 1)]));
    }
    // The long section is the remote one twice in three times.
    tasks[*[1, 1, 3].choose(rng).unwrap()].requests[0].length = Some(us(1));
    if blocked {
        // The lock is a less urgent task's too, so that its wait falls in B.
        let mut low = task("low", (0, 1), (us(0), LONGEST_PERIOD), &[]);
        low.requests = tasks[1].requests.clone();
        tasks.push(low);
    }
    if second_lock {
        // The tasks above the ceiling stall a holder by waiting for each other too.
        for busy in [0, 2] {
            tasks[busy].wcet -= us(1);
            tasks[busy].requests.push(Request::new("s", 1));
        }
    }
    build(&[("r", us(length)), ("s", us(1))], tasks)
}

/// Three processors use one lock, and two or all of them have a task above the ceiling.
fn system_with_two_hosts(rng: &mut ChaCha8Rng) -> System {
    let (plain, mut tasks) = (rng.random_range(0..=3), Vec::new());
    for cpu in 0..3 {
        let times = (us(0), LONGEST_PERIOD);
        let mut user = task(&format!("user{cpu}"), (cpu, 1), times, &[("r", 1)]);
        user.requests[0].length = Some(us(rng.random_range(1..=3)));
        tasks.push(user);
        if cpu != plain {
            let wcet = rng.random_range(1..=2);
            let times = (us(wcet), us(wcet + rng.random_range(2..=3)));
            tasks.push(task(&format!("busy{cpu}"), (cpu, 2), times, &[]));
        }
    }
    build(&[("r", us(1))], tasks)
}

#[test]
fn bounds_hold_under_hybrid() {
    assert_safe("Hybrid", |seed| {
        first_fit(seed, |rng| any_system(rng).map(under_hybrid))
    });
}

#[test]
fn bounds_hold_under_hybrid_with_a_local_lock() {
    assert_safe("Hybrid, with a local lock", |seed| {
        first_fit(seed, |rng| system_with_a_local_lock(rng).map(under_hybrid))
    });
}

#[test]
fn bounds_hold_under_mrsp() {
    assert_safe("MrsP", |seed| {
        first_fit(seed, |rng| {
            Some(under_mrsp(any_system(rng)?, rng.random_range(1..=3)))
        })
    });
}

#[test]
fn bounds_hold_under_mrsp_when_holders_stall() {
    assert_safe("MrsP, with stalls", |seed| {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut cases = std::iter::repeat_with(|| under_mrsp(stalling_system(rng), 1));
        // The other processor is free so seldom that its user often has no bound.
        let has_bound = |case: &Case| case.analysis.tasks[1].bound().is_some();
        cases.find(has_bound).unwrap()
    });
}

#[test]
fn bounds_hold_under_mrsp_with_two_hosts() {
    assert_safe("MrsP, with two hosts", |seed| {
        first_fit(seed, |rng| Some(under_mrsp(system_with_two_hosts(rng), 1)))
    });
}

//! Blocking that the system gives, in every part of the analysis.

use frap_analysis::*;
use frap_model::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use strum::VariantArray;

use crate::support::*;

/// Independent tasks on one processor, each with its `wcet`, period and blocking in microseconds.
fn blocked(times: &[(u64, u64, u64)]) -> System {
    let tasks = times
        .iter()
        .enumerate()
        .map(|(id, &(wcet, period, blocking))| TaskDescription {
            blocking: us(blocking),
            ..TaskDescription::new(format!("t{id}"), us(wcet), us(period))
        });
    System::new(Description {
        tasks: tasks.collect(),
        ..Description::default()
    })
    .unwrap()
}

fn tiny_blocked_system(seed: u64) -> System {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut description = tiny_system(seed).description().clone();
    for task in &mut description.tasks {
        task.blocking = ns(rng.random_range(0..=20) * rng.random_range(0..=1));
    }
    System::new(description).unwrap()
}

#[test]
fn every_protocol_adds_it_to_b_of_that_task_alone() {
    let system = blocked(&[(1, 10, 8), (2, 40, 0), (7, 50, 1)]);
    for &protocol in Protocol::VARIANTS {
        let analysis = analyze(&system, protocol, Solver::Greedy, Budget::UNLIMITED);
        assert_eq!(
            bounds(&analysis),
            [9, 3, 12].map(|time| Some(us(time))),
            "{protocol}"
        );
        assert_eq!(analysis.tasks[0].terms.arrival_blocking, us(8));
        assert_eq!(explain(&system, &analysis, 0).given_blocking, us(8));
    }
}

#[test]
fn it_comes_on_top_of_the_blocking_by_locks_and_is_explained() {
    for seed in 0..300 {
        let (plain, system) = (tiny_system(seed), tiny_blocked_system(seed));
        let table = random_table(&system, seed);
        let [before, after] =
            [&plain, &system].map(|system| analyze_table(system, &table, Solver::Greedy));
        for (id, task) in system.tasks().iter().enumerate() {
            let Some(bound) = after.tasks[id].bound() else {
                continue;
            };
            assert!(
                bound >= before.tasks[id].bound().unwrap() + task.blocking,
                "system {seed}"
            );
            let shares = explain(&system, &after, id);
            let by_tasks = shares.remote_tasks.iter().chain(&shares.local_tasks);
            let by_tasks: Duration = by_tasks.map(|&(_, time)| time).sum();
            assert_eq!(
                by_tasks + shares.given_blocking + task.execution(),
                bound,
                "system {seed}"
            );
        }
    }
}

#[test]
fn the_search_finds_a_table_whenever_a_random_one_passes() {
    let mut passing = 0;
    for seed in 0..500 {
        let system = tiny_blocked_system(seed);
        if analyze_table(&system, &random_table(&system, seed), Solver::Greedy).schedulable() {
            let found = assign(&system, Method::Search, Budget::UNLIMITED);
            assert_eq!(found.verdict, Feasibility::Schedulable, "system {seed}");
            passing += 1;
        }
    }
    assert!(passing > 20, "{passing}");
}

#[test]
fn coarse_bounds_have_it_too() {
    let mut coarse = 0;
    for seed in 0..50 {
        let system = tiny_blocked_system(seed);
        for steps in (6..16).map(|power| 1 << power) {
            let analysis = analyze(
                &system,
                Protocol::Frap,
                Solver::Greedy,
                Budget::from_steps(steps),
            );
            let full = analyze_table(&system, &analysis.table, Solver::Greedy);
            for (result, full) in analysis.tasks.iter().zip(&full.tasks) {
                if let Some(bound) = result.bound().filter(|_| analysis.is_coarse()) {
                    assert!(bound >= full.bound().unwrap(), "system {seed}");
                    coarse += 1;
                }
            }
        }
    }
    assert!(coarse > 20, "{coarse}");
}

#[test]
fn it_is_scaled_with_the_work_that_it_stands_for() {
    let factor = scaling_factor(&blocked(&[(1, 10, 3)]), Protocol::Frap);
    assert_eq!(factor, Some(Factor::from_thousandths(2500)));
}

#[test]
fn placement_counts_it_and_proves_only_what_holds() {
    let verdict = |system: &System| {
        place_fully(system, &Placement::default())
            .assignment
            .verdict
    };
    let with_two = |system: System| {
        let mut description = system.description().clone();
        description.processors = Some(2);
        description
            .tasks
            .iter_mut()
            .for_each(|task| task.cpu = Some(0));
        System::new(description).unwrap()
    };
    assert_eq!(
        verdict(&with_two(blocked(&[(3, 10, 8)]))),
        Feasibility::Infeasible
    );
    // Deadline order fails here, but the other order passes.
    let tight = blocked(&[(3, 10, 0), (2, 12, 9)]);
    assert_eq!(verdict(&tight), Feasibility::Undecided);
    assert_eq!(verdict(&with_two(tight)), Feasibility::Schedulable);
}

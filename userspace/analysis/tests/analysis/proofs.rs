//! "Infeasible" and "misses" are said only of true lower bounds, whatever is charged.

use frap_analysis::*;
use frap_model::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use strum::VariantArray;

use crate::assignment::some_table_passes;
use crate::budgets::budgets;
use crate::support::*;
use crate::wide_systems::draw;

/// `low` blocks `high` with a section that pays for both calls, though it need not pay for them itself.
#[test]
fn a_task_on_the_fast_path_can_end_sooner_than_the_one_above_it() {
    let mut low = task("low", (0, 1), (us(1), us(1000)), &[("r", 1)]);
    low.deadline = Some(us(80));
    let high = task("high", (0, 2), (us(10), us(1000)), &[("r", 5)]);
    let overheads = Overheads {
        lock: us(10),
        unlock: us(10),
        fast_path: us(1),
        ..Overheads::default()
    };
    let system = build(&[("r", us(1))], vec![high, low])
        .with_overheads(Some(overheads))
        .unwrap();
    let assignment = assign(&system, Method::Search, Budget::UNLIMITED);
    assert_eq!(assignment.verdict, Feasibility::Schedulable);
    assert_eq!(bounds(&assignment.analysis), [Some(us(92)), Some(us(73))]);
}

/// `victim` is alone with its lock. The other tasks only make the system too large to analyse in full.
#[test]
fn coarse_charges_for_system_calls_prove_nothing() {
    let names: Vec<_> = (0..30).map(|lock| format!("f{lock}")).collect();
    let requests: Vec<_> = names.iter().map(|name| (name.as_str(), 1)).collect();
    let times = (us(1), Duration::from_secs(10));
    let filler = |id: u32| {
        task(
            &format!("f{id}"),
            (1 + id as Cpu % 16, id + 1),
            times,
            &requests,
        )
    };
    let mut tasks: Vec<_> = (0..2000).map(filler).collect();
    tasks.push(task("victim", (0, 1), (us(100), ms(1)), &[("own", 1000)]));
    let resources = names.iter().map(String::as_str).chain(["own"]);
    let resources: Vec<_> = resources.map(|name| (name, ns(100))).collect();
    let overheads = Overheads {
        lock: ns(300),
        unlock: ns(300),
        syscall: ns(200),
        fast_path: ns(20),
        complete: ns(100),
        ..Overheads::default()
    };
    let system = build(&resources, tasks)
        .with_overheads(Some(overheads))
        .unwrap();
    let assignment = assign(&system, Method::Search, Budget::STANDARD);
    assert!(assignment.analysis.is_coarse());
    assert_eq!(assignment.verdict, Feasibility::Schedulable);
    // Its sections take 120 ns each, and one of them enters the kernel, for its own release.
    let calls = 300 + 300 + 2 * 200;
    let others = 200 + (200 + 300);
    assert_eq!(
        assignment.analysis.tasks[2000].bound(),
        Some(us(100) + ns(1000 * 120 + calls + others))
    );
}

/// A tiny system with any features and, three times in four, any overheads. System calls are often
/// dear beside the jobs, so that it matters which sections pay for them.
fn charged_system(seed: u64) -> System {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let count = rng.random_range(0..=3);
    let features: Vec<_> = Feature::VARIANTS
        .choose_multiple(rng, count)
        .copied()
        .collect();
    let mut description = draw(&features, rng);
    for task in &mut description.tasks {
        task.period = task.period * 8;
        task.deadline = task.deadline.map(|deadline| deadline * 8);
        for request in &mut task.requests {
            request.count *= rng.random_range(1..=3);
        }
    }
    let system = System::new(description).unwrap();
    if rng.random_ratio(1, 4) {
        return system;
    }
    let mut cost = |most| ns(rng.random_range(0..=most) * rng.random_range(0..=1));
    let mut overheads = Overheads::default();
    for (_, time) in overheads.entries_mut() {
        *time = cost(300);
    }
    (overheads.lock, overheads.unlock) = (cost(5000), cost(5000));
    overheads.tick_period = us(20) + cost(500_000);
    (overheads.complete, overheads.fast_path) = (cost(300), cost(100) + cost(100));
    system.with_overheads(Some(overheads)).unwrap()
}

/// The system with each deadline at the task's bound, so that the analysis has nothing to spare.
fn with_deadlines_at(system: &System, bounds: &[Option<Duration>]) -> System {
    let mut description = system.description().clone();
    for (task, bound) in description.tasks.iter_mut().zip(bounds) {
        task.deadline = bound.or(task.deadline);
    }
    System::new(description).unwrap()
}

/// Systems that some table schedules, each with its analysis under that table.
fn passing_systems() -> impl Iterator<Item = (u64, System, Analysis)> {
    let count = std::env::var("FRAP_PROOFS").map_or(3000, |count| count.parse().unwrap());
    (0..count).filter_map(|seed| {
        let system = charged_system(seed);
        let analysis = analyze_table(&system, &random_table(&system, seed), Solver::Greedy);
        (analysis.schedulable()).then_some((seed, system, analysis))
    })
}

/// A search for a bound that began past it would miss the deadline here.
#[test]
fn a_bound_does_not_depend_on_the_time_to_spare() {
    let mut on_the_fast_path = 0;
    for (seed, system, analysis) in passing_systems() {
        let tight = with_deadlines_at(&system, &bounds(&analysis));
        let again = analyze_table(&tight, &analysis.table, Solver::Greedy);
        assert_eq!(bounds(&again), bounds(&analysis), "seed {seed}");
        on_the_fast_path += usize::from(
            system
                .overheads()
                .is_some_and(|table| !table.fast_path.is_zero()),
        );
    }
    assert!(on_the_fast_path > 300, "{on_the_fast_path}");
}

#[test]
fn no_budget_refutes_a_system_that_a_table_just_schedules() {
    let mut coarse = 0;
    for (seed, system, analysis) in passing_systems() {
        let tight = with_deadlines_at(&system, &bounds(&analysis));
        for budget in budgets().step_by(2).chain([Budget::UNLIMITED]) {
            let Assignment { verdict, analysis } = assign(&tight, Method::Search, budget);
            assert_ne!(verdict, Feasibility::Infeasible, "seed {seed}, {budget:?}");
            if analysis.is_coarse() {
                let misses = |task: &TaskResult| task.schedulability == Schedulability::Misses;
                assert!(!analysis.tasks.iter().any(misses), "seed {seed}");
                coarse += 1;
            }
        }
    }
    assert!(coarse > 1000, "{coarse}");
}

/// One deadline is a nanosecond too short for the table that was drawn, and so perhaps for all.
#[test]
fn no_table_passes_where_any_budget_says_infeasible() {
    let (mut proofs, mut coarse_proofs, mut rescued) = (0, 0, 0);
    for (seed, system, analysis) in passing_systems() {
        let mut deadlines = bounds(&analysis);
        let chosen = seed as usize % deadlines.len();
        deadlines[chosen] = deadlines[chosen].map(|bound| bound - ns(1));
        let tight = with_deadlines_at(&system, &deadlines);
        let passes = some_table_passes(&tight);
        for budget in budgets().step_by(2).chain([Budget::UNLIMITED]) {
            let Assignment { verdict, analysis } = assign(&tight, Method::Search, budget);
            if verdict == Feasibility::Infeasible {
                assert!(!passes, "seed {seed}, {budget:?}");
                coarse_proofs += usize::from(analysis.is_coarse());
                proofs += usize::from(budget == Budget::UNLIMITED);
            }
        }
        rescued += usize::from(passes);
    }
    assert!(
        proofs > 300 && coarse_proofs > 100 && rescued > 30,
        "{proofs} proofs, {coarse_proofs} coarse, {rescued} rescued"
    );
}

//! "Infeasible" and "misses" are said only of true lower bounds, whatever is charged.

use frap_analysis::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::assignment::some_table_passes;
use crate::budgets::budgets;
use crate::support::*;
use crate::wide_systems::draw;

fn with_costs(system: &System, overheads: Overheads, extra: ExtraOverheads) -> System {
    let charged = system.with_overheads(Some(overheads)).unwrap();
    charged.with_extra_overheads(extra).unwrap()
}

/// `low` blocks `high` with a section that pays for both calls, though it need not pay for them itself.
#[test]
fn a_task_on_the_fast_path_can_end_sooner_than_the_one_above_it() {
    let mut low = task("low", (0, 1), (us(1), us(1000)), &[("r", 1)]);
    low.deadline = Some(us(80));
    let high = task("high", (0, 2), (us(10), us(1000)), &[("r", 5)]);
    let overheads = Overheads {
        lock: us(10),
        unlock: us(10),
        ..Overheads::default()
    };
    let mut extra = ExtraOverheads::default();
    extra.fast_path = us(1);
    let system = with_costs(&build(&[("r", us(1))], vec![high, low]), overheads, extra);
    let assignment = assign(&system, Method::Search);
    assert_eq!(assignment.verdict, Verdict::Schedulable);
    assert_eq!(bounds(&assignment.analysis), [Some(us(92)), Some(us(73))]);
}

/// `victim` is alone with its lock. The other tasks only make the system too large to analyse in full.
#[test]
fn coarse_charges_for_system_calls_prove_nothing() {
    let names = Vec::from_iter((0..30).map(|lock| format!("f{lock}")));
    let requests = Vec::from_iter(names.iter().map(|name| (name.as_str(), 1)));
    let times = (us(1), Duration::from_secs(10));
    let filler = |id: u32| {
        task(
            &format!("f{id}"),
            (1 + id as Cpu % 16, id + 1),
            times,
            &requests,
        )
    };
    let mut tasks = Vec::from_iter((0..2000).map(filler));
    tasks.push(task("victim", (0, 1), (us(100), ms(1)), &[("own", 1000)]));
    let resources = names.iter().map(String::as_str).chain(["own"]);
    let resources = Vec::from_iter(resources.map(|name| (name, ns(100))));
    let overheads = Overheads {
        lock: ns(300),
        unlock: ns(300),
        syscall: ns(200),
        ..Overheads::default()
    };
    let mut extra = ExtraOverheads::default();
    (extra.fast_path, extra.complete) = (ns(20), ns(100));
    let system = with_costs(&build(&resources, tasks), overheads, extra);
    let assignment = assign_within(&system, Method::Search, Budget::STANDARD);
    assert!(assignment.analysis.is_coarse());
    assert_eq!(assignment.verdict, Verdict::Schedulable);
    // Its sections take 120 ns each, and one of them enters the kernel, for its own release.
    let calls = 300 + 300 + 2 * 200;
    let others = 200 + (200 + 300) + 100;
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
    let features = Vec::from_iter(Feature::ALL.choose_multiple(rng, count).copied());
    let mut specification = draw(&features, rng);
    for task in &mut specification.description.tasks {
        task.period = task.period * 8;
        task.deadline = task.deadline.map(|deadline| deadline * 8);
        for request in &mut task.requests {
            request.count *= rng.random_range(1..=3);
        }
    }
    let system = System::from_specification(specification).unwrap();
    if rng.random_ratio(1, 4) {
        return system;
    }
    let mut cost = |most| ns(rng.random_range(0..=most) * rng.random_range(0..=1));
    let (mut overheads, mut extra) = (Overheads::default(), ExtraOverheads::default());
    for (_, time) in overheads.entries_mut() {
        *time = cost(300);
    }
    (overheads.lock, overheads.unlock) = (cost(5000), cost(5000));
    overheads.tick_period = us(20) + cost(500_000);
    (extra.complete, extra.fast_path) = (cost(300), cost(100) + cost(100));
    with_costs(&system, overheads, extra)
}

/// The system with each deadline at the task's bound, so that the analysis has nothing to spare.
fn with_deadlines_at(system: &System, bounds: &[Option<Duration>]) -> System {
    let mut specification = system.specification().clone();
    for (task, bound) in specification.description.tasks.iter_mut().zip(bounds) {
        task.deadline = bound.or(task.deadline);
    }
    System::from_specification(specification).unwrap()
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
        on_the_fast_path += usize::from(!system.extra_overheads().fast_path.is_zero());
    }
    assert!(on_the_fast_path > 300, "{on_the_fast_path}");
}

#[test]
fn no_budget_refutes_a_system_that_a_table_just_schedules() {
    let mut coarse = 0;
    for (seed, system, analysis) in passing_systems() {
        let tight = with_deadlines_at(&system, &bounds(&analysis));
        for budget in budgets().step_by(2).chain([Budget::UNLIMITED]) {
            let Assignment { verdict, analysis } = assign_within(&tight, Method::Search, budget);
            assert_ne!(verdict, Verdict::Infeasible, "seed {seed}, {budget:?}");
            if analysis.is_coarse() {
                let misses = |task: &TaskResult| task.outcome == Outcome::Misses;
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
            let Assignment { verdict, analysis } = assign_within(&tight, Method::Search, budget);
            if verdict == Verdict::Infeasible {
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

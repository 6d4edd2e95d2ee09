//! Huge values, and loads at which plain iteration would never end.

use frap_analysis::*;
use frap_model::limits::{MAX_COUNT, MAX_TIME};
use frap_model::*;
use strum::VariantArray;

use crate::support::*;

const HOURS: Duration = Duration::from_secs(10 * 3600);

/// The last task's result, after everything that a user could ask for has been answered.
fn answer(system: &System) -> TaskResult {
    for &protocol in Protocol::VARIANTS {
        for &solver in Solver::VARIANTS {
            let analysis = analyze(system, protocol, solver, Budget::UNLIMITED);
            for (id, result) in analysis.tasks.iter().enumerate() {
                let within = result.terms.total() <= system.tasks()[id].deadline.unwrap();
                assert_eq!(within, result.bound().is_some(), "{protocol}");
                explain(system, &analysis, id);
            }
        }
    }
    assign(system, Method::Paper, Budget::UNLIMITED);
    scaling_factor(system, Protocol::Frap);
    place_fully(system, &Placement::default());
    *frap(system).tasks.last().unwrap()
}

#[test]
fn full_load_above_a_deadline_of_hours_is_a_miss() {
    let tasks = vec![
        task("fast", (0, 2), (ns(2), ns(2)), &[]),
        task("slow", (0, 1), (ns(1), HOURS + ns(1)), &[]),
    ];
    let system = build(&[], tasks);
    assert_eq!(answer(&system).schedulability, Schedulability::Misses);
    assert_eq!(
        assign(&system, Method::Search, Budget::UNLIMITED).verdict,
        Feasibility::Infeasible
    );
}

#[test]
fn full_load_made_of_thirds_or_of_spinning_is_a_miss() {
    let third = |n: u32| task(&format!("t{n}"), (0, 2 + n), (ns(1), ns(3)), &[]);
    let slow = task("slow", (0, 1), (ns(1), MAX_TIME), &[]);
    let thirds = build(&[], vec![third(0), third(1), third(2), slow.clone()]);
    assert_eq!(answer(&thirds).schedulability, Schedulability::Misses);

    let spinner = |cpu| task(&format!("s{cpu}"), (cpu, 2), (ns(0), ns(2)), &[("r", 1)]);
    let spinning = build(&[("r", ns(1))], vec![spinner(0), spinner(1), slow]);
    assert_eq!(answer(&spinning).schedulability, Schedulability::Misses);
}

#[test]
fn nearly_full_load_gets_its_exact_bound() {
    let tasks = vec![
        task("fast", (0, 2), (ms(10) - ns(1), ms(10)), &[]),
        task("slow", (0, 1), (ms(3), HOURS), &[]),
    ];
    assert_eq!(answer(&build(&[], tasks)).bound(), Some(ms(10) * 3_000_000));
}

#[test]
fn a_search_that_is_cut_short_still_gives_a_true_bound() {
    // Periods with no common factor, and a load a ten-millionth short of full.
    let share = |(rank, period): (u32, u64)| {
        task(
            &format!("t{rank}"),
            (0, 2 + rank),
            (ns(period / 8), ns(period)),
            &[],
        )
    };
    let periods = (0..8).map(|n| (n, 8 * (1_000_003 + 7919 * u64::from(n * n)) + 1));
    let mut tasks: Vec<_> = periods.map(share).collect();
    tasks.push(task("slow", (0, 1), (ns(1), MAX_TIME), &[]));
    let system = build(&[], tasks);
    let demand = |window: Duration| {
        let above = system.tasks()[..8].iter();
        ns(1)
            + above
                .map(|task| task.wcet * window.div_ceil(task.activation.period().unwrap()))
                .sum()
    };
    let mut exact = ns(1);
    while demand(exact) > exact {
        exact = demand(exact);
    }
    let bound = frap(&system).tasks[8].bound().unwrap();
    assert!(exact < bound && demand(bound) <= bound, "{exact} {bound}");
}

#[test]
fn full_load_made_of_retries_is_given_up_on_and_never_called_infeasible() {
    let tasks = vec![
        task("remote", (1, 1), (ns(0), ns(2)), &[("r", 1)]),
        task("fast", (0, 2), (ns(2), ns(3)), &[]),
        task("slow", (0, 1), (ns(1), HOURS), &[("r", 1)]),
    ];
    let system = build(&[("r", ns(1))], tasks);
    answer(&system);
    let pwlp = analyze(&system, Protocol::Pwlp, Solver::Greedy, Budget::UNLIMITED);
    assert_eq!(pwlp.tasks[2].schedulability, Schedulability::GaveUp);
    assert_eq!(pwlp.tasks[1].bound(), Some(ns(3)));
}

#[test]
fn sums_beyond_64_bits_are_misses() {
    let heavy = |cpu, rank: u32| {
        let name = format!("t{cpu}-{rank}");
        task(&name, (cpu, 10 - rank), (ms(1), ns(1)), &[("r", MAX_COUNT)])
    };
    let mut tasks: Vec<_> = (0..3)
        .flat_map(|cpu| [heavy(cpu, 0), heavy(cpu, 1)])
        .collect();
    tasks.push(task("victim", (0, 1), (ms(1), MAX_TIME), &[("r", 1)]));
    let mut description = describe(&[("r", ms(8))], tasks);
    let result = answer(&System::new(description.clone()).unwrap());
    assert_eq!(
        (result.schedulability, result.terms.total()),
        (Schedulability::Misses, Duration::MAX)
    );

    let mut overheads = Overheads::default();
    for (key, time) in overheads.entries_mut() {
        *time = MAX_TIME - ns((key == "tick").into());
    }
    description.overheads = Some(overheads);
    assert_eq!(answer(&System::new(description).unwrap()).bound(), None);
}

#[test]
fn a_billion_requests_are_counted_exactly() {
    let user = |cpu| {
        task(
            &format!("t{cpu}"),
            (cpu, 1),
            (ns(1), HOURS),
            &[("r", MAX_COUNT)],
        )
    };
    let system = build(&[("r", ns(3))], vec![user(0), user(1)]);
    assert_eq!(answer(&system).bound(), Some(ns(6_000_000_001)));
}

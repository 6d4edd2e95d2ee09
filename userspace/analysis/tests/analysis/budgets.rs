//! What is left of the analysis when its budget runs out, at whatever point.

use frap_analysis::*;
use frap_model::*;
use strum::VariantArray;

use crate::support::*;
use crate::wide_systems::wide_system;

/// From too little for anything, to enough for the full analysis of a small system.
pub fn budgets() -> impl Iterator<Item = Budget> {
    (10..50).map(|power| Budget::from_steps(1.45_f64.powi(power) as u64))
}

fn small_systems() -> impl Iterator<Item = System> {
    let overheads = Overheads {
        release: ns(30),
        schedule: ns(20),
        lock: ns(10),
        cancel: ns(40),
        ..Overheads::default()
    };
    let wide = (0..300).map(move |seed| {
        let system = wide_system(Feature::VARIANTS, seed).0;
        system
            .with_overheads((seed % 5 == 0).then(|| overheads.clone()))
            .unwrap()
    });
    (wide.chain((0..100).map(tiny_system))).chain(systems(&Generator::default(), 10))
}

/// The two analyses charge cancellations by the kernel differently, so those are left out here.
fn assert_safe(system: &System, coarse: &Analysis) {
    let uncancelled = |overheads: &Overheads| Overheads {
        schedule: ns(0),
        cancel: ns(0),
        release: ns(0),
        ..overheads.clone()
    };
    let ideal = system
        .with_overheads(system.overheads().map(uncancelled))
        .unwrap();
    let full = analyze_table(&ideal, &coarse.table, Solver::Greedy);
    for (coarse, full) in coarse.tasks.iter().zip(&full.tasks) {
        assert!(
            coarse.fails() || !full.fails() && coarse.bound() >= full.bound(),
            "{system:#?}"
        );
    }
}

#[test]
fn no_budget_gives_a_lower_bound_than_the_full_analysis() {
    let (mut coarse_bounds, mut as_good, mut full) = (0, 0, 0);
    for system in small_systems() {
        for protocol in [Protocol::Frap, Protocol::Msrp, Protocol::Pwlp] {
            let unlimited = analyze(&system, protocol, Solver::Greedy, Budget::UNLIMITED);
            for budget in budgets() {
                let analysis = analyze(&system, protocol, Solver::Greedy, budget);
                if !analysis.is_coarse() {
                    assert_eq!(analysis, unlimited);
                    full += 1;
                    break;
                }
                assert_safe(&system, &analysis);
                for (coarse, best) in analysis.tasks.iter().zip(&unlimited.tasks) {
                    assert!(coarse.schedulability != Schedulability::Misses || best.fails());
                    coarse_bounds += usize::from(coarse.bound().is_some());
                    as_good +=
                        usize::from(coarse.bound().is_some() && coarse.bound() == best.bound());
                }
            }
        }
    }
    assert!(full > 1000 && as_good > coarse_bounds / 2 && as_good < coarse_bounds);
}

#[test]
fn a_coarse_result_is_explained_like_any_other() {
    let (mut count, mut in_full) = (0, 0);
    for system in small_systems().filter(|system| system.overheads().is_none()) {
        for budget in budgets().step_by(3) {
            let analysis = assign(&system, Method::Search, budget).analysis;
            assert_safe(&system, &analysis);
            let explainer = Explainer::new(&system, &analysis);
            for (id, result) in analysis
                .tasks
                .iter()
                .enumerate()
                .filter(|(_, result)| !result.fails())
            {
                let shares = explainer.explain(id);
                let all = [
                    shares.local_tasks,
                    shares.remote_tasks,
                    explainer.interrupts(id),
                ];
                let explained: Duration = all.concat().into_iter().map(|(_, time)| time).sum();
                // A budget that ends early can leave some blocking in a bound that the table avoids.
                let by_others =
                    result.terms.total() - result.terms.execution - result.terms.suspension;
                assert!(explained <= by_others);
                count += 1;
                in_full += usize::from(explained == by_others);
            }
        }
    }
    assert!(in_full > count - count / 100, "{in_full} of {count}");
}

#[test]
fn every_protocol_solver_and_method_survives_any_budget() {
    for system in (0..20).map(tiny_system) {
        for budget in budgets() {
            for &protocol in Protocol::VARIANTS {
                let analysis = analyze(&system, protocol, Solver::Mcmf, budget);
                let unlimited = analyze(&system, protocol, Solver::Mcmf, Budget::UNLIMITED);
                assert!(analysis.is_coarse() || analysis == unlimited, "{protocol}");
            }
            for &method in Method::VARIANTS {
                let found = assign(&system, method, budget).verdict;
                let best = verdict(&system, Method::Search);
                assert!(found == Feasibility::Undecided || found == best, "{method}");
            }
        }
    }
}

#[test]
fn placement_stops_when_it_is_told_to_with_its_best_so_far() {
    let failing = |placed: &Placed| {
        let results = placed.assignment.analysis.tasks.iter();
        results.filter(|task| task.fails()).count()
    };
    let mut improved = 0;
    let drawn = Generator::default();
    for system in systems(&drawn, 20).filter(|system| !frap(system).schedulable()) {
        let stopped_after = |tries| {
            let mut most_tried = 0;
            let placed = place(
                &system,
                &GivenPriorities::larger_first(&system),
                &Placement::default(),
                Budget::STANDARD,
                |progress| {
                    most_tried = progress.tried;
                    progress.tried < tries
                },
            );
            assert!(most_tried <= tries);
            placed
        };
        let (at_once, later) = (stopped_after(1), stopped_after(60));
        assert!(at_once.moved().is_empty());
        assert_safe(&later.system, &later.assignment.analysis);
        improved += usize::from(failing(&later) < failing(&at_once));
    }
    assert!(improved > 0);
}

//! Why a task takes as long as it does.

use frap_analysis::*;
use frap_model::*;
use strum::VariantArray;

use crate::support::*;
use crate::wide_systems::wide_system;

fn sum<K>(shares: &[(K, Duration)]) -> Duration {
    shares.iter().map(|&(_, time)| time).sum()
}

#[test]
fn the_papers_example_is_broken_down_by_lock_and_task() {
    let system = System::new(paper_example()).unwrap();
    let explanation = explain(&system, &frap(&system), 1);
    assert_eq!(explanation.terms[0], (Term::SpinDelay, ms(43)));
    assert_eq!(explanation.locks, [(0, ms(35)), (1, ms(24)), (2, ms(20))]);
    assert_eq!(explanation.remote_tasks, [(5, ms(49)), (4, ms(23))]);
    assert_eq!(
        explanation.local_tasks,
        [(2, ms(10)), (3, ms(10)), (0, ms(7))]
    );
}

#[test]
fn the_shares_add_up_to_the_terms() {
    for system in (0..300).map(tiny_system) {
        for &protocol in Protocol::VARIANTS {
            let analysis = analyze(&system, protocol, Solver::Greedy, Budget::UNLIMITED);
            for (id, result) in analysis.tasks.iter().enumerate() {
                let (terms, shares) = (result.terms, explain(&system, &analysis, id));
                let blocking =
                    terms.spin_delay + terms.arrival_blocking + terms.additional_blocking;
                assert_eq!(sum(&shares.terms), terms.total());
                if protocol == Protocol::Mrsp {
                    let unattributed = blocking - sum(&shares.locks);
                    assert!([Duration::ZERO, mrsp::NON_PREEMPTIVE].contains(&unattributed));
                } else {
                    assert_eq!(sum(&shares.locks), blocking, "{protocol}");
                    let by_task = sum(&shares.remote_tasks) + sum(&shares.local_tasks);
                    assert_eq!(by_task, blocking + terms.interference, "{protocol}");
                }
                let deadline = system.tasks()[id].deadline.unwrap();
                assert_eq!(terms.total() <= deadline, result.bound().is_some());
            }
        }
    }
}

#[test]
fn the_shares_add_up_with_every_feature() {
    for seed in 0..500 {
        let (system, analysis) = wide_system(Feature::VARIANTS, seed);
        let explainer = Explainer::new(&system, &analysis);
        for (id, result) in analysis.tasks.iter().enumerate() {
            let (terms, shares) = (result.terms, explainer.explain(id));
            let deadline = system.tasks()[id].deadline;
            let by_task = sum(&shares.remote_tasks) + sum(&shares.local_tasks);
            let by_others = by_task + sum(&explainer.interrupts(id));
            let own = terms.execution + terms.suspension;
            assert_eq!(by_others, terms.total() - own, "system {seed}");
            assert_eq!(
                result.fails(),
                result.lacks.is_some()
                    || deadline.is_some_and(|deadline| result.demand() > deadline),
                "system {seed}"
            );
        }
    }
}

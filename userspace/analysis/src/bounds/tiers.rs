//! The choice between the full analysis and the coarse one, by what a budget allows.

use super::workload::{Spin, Workload};
use super::{Schedulability, TaskResult, coarse, failing_chains};
use crate::Budget;

/// The full analysis is not begun unless the budget allows it to count each task's demand so often.
const FEWEST_PASSES: u64 = 8;

/// What `full` gives, if it keeps within its share of the budget. The rest is for what follows.
pub(crate) fn try_full<T>(
    workload: &Workload,
    budget: Budget,
    full: impl FnOnce() -> T,
) -> Option<T> {
    if budget == Budget::UNLIMITED {
        return Some(full());
    }
    let share = budget.steps() / 3 * 2;
    workload.meter.allow(share);
    let worth_trying = workload.steps_by_task().iter().sum::<u64>() <= share / FEWEST_PASSES;
    let result = worth_trying
        .then(full)
        .filter(|_| !workload.meter.is_spent());
    workload
        .meter
        .allow(budget.steps() - share + workload.meter.left());
    result
}

/// A table that keeps the `given` entries, and the best results that are left within the budget, in
/// the system's order.
pub(crate) fn coarse_results(
    workload: &Workload,
    given: &[Option<usize>],
) -> (Spin, Vec<TaskResult>) {
    let (spin, mut results) = coarse::analyze(workload, given);
    coarse::refine(workload, &spin, &mut results);
    let in_order = workload.slots.iter().map(|&slot| results[slot]);
    (spin, in_order.collect())
}

/// Whether every task and chain of [`coarse_results`] passes, which often needs no refining.
pub(crate) fn coarse_verdict(workload: &Workload, given: &[Option<usize>]) -> bool {
    let (spin, mut results) = coarse::analyze(workload, given);
    let any = |outcome| {
        results
            .iter()
            .any(|result| result.schedulability == outcome)
    };
    let passes = |results: &[TaskResult]| {
        !results.iter().any(TaskResult::fails)
            && failing_chains(workload, |slot| results[slot].bound()).is_empty()
    };
    if !passes(&results) && !any(Schedulability::Misses) {
        coarse::refine(workload, &spin, &mut results);
    }
    passes(&results)
}

//! Choosing spin priorities.

mod method;
mod paper;
pub(crate) mod search;

pub use self::method::{Feasibility, Method};
use crate::bounds::workload::{Spin, Workload};
use crate::bounds::{passes, results, tiers};
use crate::{Analysis, Budget, Schedulability, Solver};
use frap_model::{Protocol, SpinTable, System};

/// A table, and what is known about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assignment {
    /// Only [`Method::Search`] can answer [`Feasibility::Infeasible`].
    pub verdict: Feasibility,
    /// The table and its bounds. If none passes, the best attempt.
    pub analysis: Analysis,
}

/// Chooses every spin priority afresh, whatever the system gives.
///
/// [`Method::Search`] schedules every system that [`Method::Paper`], MSRP or PWLP does.
/// If the budget allows no more, the choice is a quicker one and the bounds are
/// [coarse](Analysis::is_coarse).
pub fn assign(system: &System, method: Method, budget: Budget) -> Assignment {
    let workload = &Workload::new(system);
    let fully = || {
        let (spin, infeasible) = match method {
            Method::Paper => (paper::assign(workload), false),
            Method::Search => {
                let (verdict, spin) = search::best_table(workload, &search::all_free(workload));
                (spin, verdict == Feasibility::Infeasible)
            }
        };
        let tasks = results(workload, Protocol::Frap, &spin, Solver::Greedy);
        (spin, tasks, infeasible)
    };
    let coarsely = || {
        let (spin, tasks) = tiers::coarse_results(workload, &search::all_free(workload));
        let hopeless = tasks
            .iter()
            .any(|task| task.schedulability == Schedulability::Misses);
        (spin, tasks, hopeless && method == Method::Search)
    };
    let (spin, tasks, infeasible) =
        tiers::try_full(workload, budget, fully).unwrap_or_else(coarsely);
    let analysis = Analysis::new(system, Protocol::Frap, workload.table_of(&spin), tasks);
    let verdict = match (analysis.schedulable(), infeasible) {
        (true, _) => Feasibility::Schedulable,
        (false, true) => Feasibility::Infeasible,
        (false, false) => Feasibility::Undecided,
    };
    Assignment { verdict, analysis }
}

/// The verdict of [`assign`] alone, which is quicker: it stops at the first task that fails.
pub fn verdict(system: &System, method: Method) -> Feasibility {
    verdict_on(&Workload::new(system), method)
}

/// Whether [`assign`] would find a table that passes.
pub(crate) fn can_assign(system: &System, method: Method, budget: Budget) -> bool {
    let workload = &Workload::new(system);
    let fully = || verdict_on(workload, method) == Feasibility::Schedulable;
    let coarsely = || tiers::coarse_verdict(workload, &search::all_free(workload));
    tiers::try_full(workload, budget, fully).unwrap_or_else(coarsely)
}

fn verdict_on(workload: &Workload, method: Method) -> Feasibility {
    match method {
        Method::Search => search::decide(workload, &search::all_free(workload)).0,
        Method::Paper => {
            let spin = paper::assign(workload);
            if passes(workload, Protocol::Frap, &spin, Solver::Greedy) {
                Feasibility::Schedulable
            } else {
                Feasibility::Undecided
            }
        }
    }
}

/// The entries that the system gives, and those of local locks, which have no effect.
pub(crate) fn given(workload: &Workload) -> Vec<Option<usize>> {
    let entry = |access: usize| {
        let given = workload.lock_use(access).spin_priority;
        let local = workload.accesses[access].shared.is_none().then_some(0);
        let given = given.map(|priority| workload.preemptors(access, priority));
        workload.accesses[access].fixed_spin.or(given).or(local)
    };
    (0..workload.accesses.len()).map(entry).collect()
}

/// The spin priorities that the system gives, with the missing ones found by search.
pub(crate) fn complete_table(workload: &Workload) -> SpinTable {
    let given = given(workload);
    let complete: Option<Vec<usize>> = given.iter().copied().collect();
    let spin = complete.unwrap_or_else(|| search::best_table(workload, &given).1);
    table_keeping_given(workload, &spin)
}

/// The table of `spin`, with the numbers that the system gives where it gives any.
pub(crate) fn table_keeping_given(workload: &Workload, spin: &Spin) -> SpinTable {
    let found = workload.table_of(spin);
    let mut entries = (0..workload.tasks.len()).flat_map(|task| found.row(task));
    SpinTable::from_fn(workload.system, |_, used| {
        let found = entries.next().map(|&(_, priority)| priority);
        used.spin_priority.or(found).unwrap_or_default()
    })
}

/// Whether [`complete_table`] passes.
pub(crate) fn can_complete_table(workload: &Workload) -> bool {
    let given = given(workload);
    match given.iter().copied().collect() {
        Some(spin) => passes(workload, Protocol::Frap, &spin, Solver::Greedy),
        None => search::decide(workload, &given).0 == Feasibility::Schedulable,
    }
}

//! The analysis of a system under a protocol: first its spin priorities, and then its bounds.

use crate::bounds::result::Basis;
use crate::bounds::workload::{Spin, Workload};
use crate::bounds::{hybrid, mrsp, passes, results, tiers};
use crate::{Analysis, Budget, Schedulability, Solver, TaskResult, assign};
use frap_model::{PreemptedWaiter, Protocol, SpinRule, SpinTable, System, Unsupported};

/// Bounds every task's response time, charging the system's overheads if it has any.
///
/// Under [`Protocol::Frap`] the spin priorities given are kept and the missing
/// ones are searched for. Every other protocol sets them aside. If the protocol does not
/// [admit](Protocol::admit) the system, every task is [given up on](Schedulability::GaveUp).
///
/// The bounds are [coarse](Analysis::is_coarse) if the budget allows no more. MrsP and Hybrid have
/// no coarse bounds, so under them every task is then given up on.
pub fn analyze(system: &System, protocol: Protocol, solver: Solver, budget: Budget) -> Analysis {
    let given_up = |basis| {
        let result = TaskResult::uncounted(Schedulability::GaveUp).based_on(basis);
        let tasks = vec![result; system.tasks().len()];
        Analysis::new(system, protocol, SpinTable::pwlp(system), tasks)
    };
    if protocol.admit(system).is_err() {
        return given_up(Basis::Full);
    }
    let workload = Workload::under(system, protocol);
    let coarsely = || {
        let (spin, tasks) = tiers::coarse_results(&workload, &given(&workload, protocol)?);
        let table = if protocol.properties().spin_rule == SpinRule::PerRequest {
            assign::table_keeping_given(&workload, &spin)
        } else {
            workload.table_of(&spin)
        };
        Some(Analysis::new(system, protocol, table, tasks))
    };
    tiers::try_full(&workload, budget, || {
        analyze_fully(&workload, protocol, solver)
    })
    .or_else(coarsely)
    .unwrap_or_else(|| given_up(Basis::Coarse))
}

/// Every entry, if the rule leaves nothing to a search.
fn fixed_spin(workload: &Workload, rule: SpinRule) -> Option<Spin> {
    match rule {
        SpinRule::Top => Some(vec![0; workload.accesses.len()]),
        SpinRule::Base => Some(workload.base_spin()),
        SpinRule::Ceiling => Some(mrsp::spin(workload)),
        SpinRule::PerRequest | SpinRule::PerProcessor => None,
    }
}

/// The entries that are settled beforehand, if the protocol has a coarse analysis. Those that
/// cancel preempted waiters do.
fn given(workload: &Workload, protocol: Protocol) -> Option<Vec<Option<usize>>> {
    let properties = protocol.properties();
    (properties.preempted_waiter == PreemptedWaiter::Cancelled).then(|| {
        match fixed_spin(workload, properties.spin_rule) {
            Some(spin) => spin.into_iter().map(Some).collect(),
            None => assign::given(workload),
        }
    })
}

fn analyze_fully(workload: &Workload, protocol: Protocol, solver: Solver) -> Analysis {
    let system = workload.system;
    let table = match protocol.properties().spin_rule {
        SpinRule::PerRequest => assign::complete_table(workload),
        SpinRule::Top => SpinTable::msrp(system),
        SpinRule::Base => SpinTable::pwlp(system),
        SpinRule::Ceiling => workload.table_of(&mrsp::spin(workload)),
        SpinRule::PerProcessor => {
            let (spin, tasks) = hybrid::analyze(workload);
            let table = workload.table_of(&spin);
            return Analysis::new(system, protocol, table, tasks);
        }
    };
    analyze_workload(workload, protocol, table, solver)
}

/// Bounds every task's response time under FRAP with this table.
///
/// # Panics
/// May panic if `table` was made for a system with other tasks or locks.
pub fn analyze_table(system: &System, table: &SpinTable, solver: Solver) -> Analysis {
    analyze_workload(
        &Workload::new(system),
        Protocol::Frap,
        table.clone(),
        solver,
    )
}

/// The verdict of [`analyze`] alone, which is quicker: it stops at the first task that fails.
pub fn is_schedulable(system: &System, protocol: Protocol, solver: Solver, budget: Budget) -> bool {
    let workload = &Workload::under(system, protocol);
    let rule = protocol.properties().spin_rule;
    let fully = || match fixed_spin(workload, rule) {
        Some(spin) => passes(workload, protocol, &spin, solver),
        None if rule == SpinRule::PerRequest => assign::can_complete_table(workload),
        None => analyze_fully(workload, protocol, solver).schedulable(),
    };
    let coarsely =
        || given(workload, protocol).is_some_and(|given| tiers::coarse_verdict(workload, &given));
    protocol.admit(system).is_ok()
        && tiers::try_full(workload, budget, fully).unwrap_or_else(coarsely)
}

/// Whether the system passes with a table that the protocol chose, perhaps for other times.
pub(crate) fn table_passes(
    system: &System,
    protocol: Protocol,
    table: &SpinTable,
    budget: Budget,
) -> bool {
    let properties = protocol.properties();
    if !matches!(
        properties.spin_rule,
        SpinRule::PerRequest | SpinRule::PerProcessor
    ) {
        return is_schedulable(system, protocol, Solver::Greedy, budget);
    }
    let workload = &Workload::under(system, protocol);
    let spin = workload.spin_of(table);
    let fully = || passes(workload, protocol, &spin, Solver::Greedy);
    let given: Vec<_> = spin.iter().copied().map(Some).collect();
    let cancels = properties.preempted_waiter == PreemptedWaiter::Cancelled;
    let coarsely = || cancels && tiers::coarse_verdict(workload, &given);
    protocol.admit(system).is_ok()
        && tiers::try_full(workload, budget, fully).unwrap_or_else(coarsely)
}

fn analyze_workload(
    workload: &Workload,
    protocol: Protocol,
    table: SpinTable,
    solver: Solver,
) -> Analysis {
    let tasks = results(workload, protocol, &workload.spin_of(&table), solver);
    Analysis::new(workload.system, protocol, table, tasks)
}

/// Like [`analyze`] under MrsP, with other times than the kernel's. With short ones,
/// a system in which holders migrate often is small enough to search exhaustively.
///
/// # Errors
/// If MrsP does not [admit](Protocol::admit) the system.
///
/// # Panics
/// May panic if the non-preemptive time is zero.
pub fn analyze_mrsp_with(system: &System, times: mrsp::Times) -> Result<Analysis, Unsupported> {
    Protocol::Mrsp.admit(system)?;
    let mut workload = Workload::under(system, Protocol::Mrsp);
    workload.helping = times;
    Ok(analyze_fully(&workload, Protocol::Mrsp, Solver::Greedy))
}

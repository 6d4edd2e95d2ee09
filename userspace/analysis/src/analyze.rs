//! The analysis of a system under a protocol: first its spin priorities, and then its bounds.

use crate::bounds::result::Basis;
use crate::bounds::workload::Workload;
use crate::bounds::{hybrid, mrsp, passes, results, tiers};
use crate::{Analysis, Budget, Outcome, Protocol, Solver, SpinTable, System, TaskResult, assign};

/// Bounds every task's response time, charging the system's overheads if it has any.
///
/// Under [`Protocol::Frap`] the spin priorities given are kept and the missing
/// ones are searched for. Every other protocol sets them aside. If the protocol does not
/// [admit](Protocol::admit) the system, the outcome of every task is [`Outcome::GaveUp`].
pub fn analyze(system: &System, protocol: Protocol, solver: Solver) -> Analysis {
    analyze_within(system, protocol, solver, Budget::UNLIMITED)
}

/// Like [`analyze`], with [coarse](Analysis::is_coarse) bounds if the budget allows no more.
///
/// MrsP and Hybrid have no coarse bounds, so under them every task is then given up on.
pub fn analyze_within(
    system: &System,
    protocol: Protocol,
    solver: Solver,
    budget: Budget,
) -> Analysis {
    let given_up = |basis| Analysis {
        protocol,
        table: SpinTable::pwlp(system),
        tasks: vec![TaskResult::uncounted(Outcome::GaveUp).based_on(basis); system.tasks().len()],
    };
    if protocol.admit(system).is_err() {
        return given_up(Basis::Full);
    }
    let workload = Workload::under(system, protocol);
    let coarsely = || {
        let (spin, tasks) = tiers::coarse_results(&workload, &given(&workload, protocol)?);
        let table = match protocol {
            Protocol::Frap => assign::table_keeping_given(&workload, &spin),
            _ => workload.table_of(&spin),
        };
        Some(Analysis {
            protocol,
            table,
            tasks,
        })
    };
    tiers::try_full(&workload, budget, || {
        analyze_fully(&workload, protocol, solver)
    })
    .or_else(coarsely)
    .unwrap_or_else(|| given_up(Basis::Coarse))
}

/// The entries that are settled beforehand, if the protocol cancels preempted waiters.
fn given(workload: &Workload, protocol: Protocol) -> Option<Vec<Option<usize>>> {
    match protocol {
        Protocol::Frap => Some(assign::given(workload)),
        Protocol::Msrp => Some(vec![Some(0); workload.accesses.len()]),
        Protocol::Pwlp | Protocol::PwlpHolistic => {
            Some(workload.base_spin().into_iter().map(Some).collect())
        }
        Protocol::Mrsp | Protocol::Hybrid => None,
    }
}

pub(crate) fn analyze_fully(workload: &Workload, protocol: Protocol, solver: Solver) -> Analysis {
    let system = workload.system;
    let table = match protocol {
        Protocol::Frap => assign::complete_table(workload),
        Protocol::Msrp => SpinTable::msrp(system),
        Protocol::Pwlp | Protocol::PwlpHolistic => SpinTable::pwlp(system),
        Protocol::Mrsp => workload.table_of(&mrsp::spin(workload)),
        Protocol::Hybrid => {
            let (spin, tasks) = hybrid::analyze(workload);
            let table = workload.table_of(&spin);
            return Analysis {
                protocol,
                table,
                tasks,
            };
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
pub fn is_schedulable(system: &System, protocol: Protocol, solver: Solver) -> bool {
    is_schedulable_within(system, protocol, solver, Budget::UNLIMITED)
}

pub(crate) fn is_schedulable_within(
    system: &System,
    protocol: Protocol,
    solver: Solver,
    budget: Budget,
) -> bool {
    let workload = &Workload::under(system, protocol);
    let fully = || {
        let spin = match protocol {
            Protocol::Frap => return assign::can_complete_table(workload),
            Protocol::Hybrid => return analyze_fully(workload, protocol, solver).schedulable(),
            Protocol::Msrp => vec![0; workload.accesses.len()],
            Protocol::Pwlp | Protocol::PwlpHolistic => workload.base_spin(),
            Protocol::Mrsp => mrsp::spin(workload),
        };
        passes(workload, protocol, &spin, solver)
    };
    let coarsely =
        || given(workload, protocol).is_some_and(|it| tiers::coarse_verdict(workload, &it));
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
    if !matches!(protocol, Protocol::Frap | Protocol::Hybrid) {
        return is_schedulable_within(system, protocol, Solver::Greedy, budget);
    }
    let workload = &Workload::under(system, protocol);
    let spin = workload.spin_of(table);
    let fully = || passes(workload, protocol, &spin, Solver::Greedy);
    let given: Vec<_> = spin.iter().copied().map(Some).collect();
    let coarsely = || protocol == Protocol::Frap && tiers::coarse_verdict(workload, &given);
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
    Analysis {
        protocol,
        table,
        tasks,
    }
}

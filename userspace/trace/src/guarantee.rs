//! What a schedule is held to: the system, its protocol and its bounds.

use frap_analysis::{Analysis, TaskResult};
use frap_model::{Duration, PreemptedWaiter, Protocol, SpinTable, System};

/// What the analysis says about every schedule of a system.
#[derive(Clone, Debug)]
pub struct Guarantee<'a> {
    /// The system.
    pub system: &'a System,
    /// The protocol whose rules apply.
    pub protocol: Protocol,
    /// The priority at which each task waits for each global lock.
    pub table: &'a SpinTable,
    /// For each task, the longest response time, or `None` if it has no valid bound.
    pub bounds: Vec<Option<Duration>>,
    /// For each chain, the longest latency, or `None` if it has no valid bound.
    pub chain_bounds: Vec<Option<Duration>>,
    /// Whether the analysis found the system schedulable.
    pub schedulable: bool,
}

impl<'a> Guarantee<'a> {
    /// What `analysis` says about `system`.
    pub fn new(system: &'a System, analysis: &'a Analysis) -> Self {
        Self {
            system,
            protocol: analysis.protocol,
            table: &analysis.table,
            bounds: analysis.tasks.iter().map(TaskResult::bound).collect(),
            chain_bounds: analysis.chains.iter().map(|chain| chain.bound).collect(),
            schedulable: analysis.schedulable(),
        }
    }

    /// What the protocol does with a request whose task is preempted.
    pub fn preempted_waiter(&self) -> PreemptedWaiter {
        self.protocol.properties().preempted_waiter
    }

    pub(crate) fn bound(&self, task: usize) -> Option<Duration> {
        self.bounds.get(task).copied().flatten()
    }
}

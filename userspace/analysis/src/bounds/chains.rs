//! The latency of a chain, from the bounds of its tasks.

use frap_model::{Chain, Duration, System, TaskId};

/// The analysis of one chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChainResult {
    /// The longest from a change at the first task's input until the last has acted on it. It has
    /// none if a task that it needs has none, and it may be past the deadline.
    pub bound: Option<Duration>,
    /// The part of that in which a change waits for the next job of a task that polls.
    pub polling: Duration,
    /// The chain's deadline.
    pub deadline: Option<Duration>,
}

impl ChainResult {
    /// A change can just miss a job of a stage's first task. The next is due a period after that one,
    /// and the bound of the stage's last task counts from then.
    pub(crate) fn new(
        system: &System,
        chain: &Chain,
        bound_of: impl Fn(TaskId) -> Option<Duration>,
    ) -> Self {
        let last_tasks = || {
            chain
                .stages
                .iter()
                .filter_map(|tasks| tasks.last().copied())
        };
        let period = |(stage, task): (usize, TaskId)| {
            system.tasks()[task]
                .activation
                .period()
                .filter(|_| chain.polls(stage))
        };
        let polling = last_tasks().enumerate().filter_map(period).sum();
        let responses: Option<Duration> = last_tasks().map(bound_of).sum();
        Self {
            bound: responses.map(|responses| polling + responses),
            polling,
            deadline: chain.deadline,
        }
    }

    /// Whether the chain may miss its deadline.
    pub fn fails(&self) -> bool {
        (self.deadline).is_some_and(|deadline| self.bound.is_none_or(|bound| bound > deadline))
    }
}

/// The result of each of the system's chains.
pub(crate) fn results(
    system: &System,
    bound_of: impl Fn(TaskId) -> Option<Duration>,
) -> impl Iterator<Item = ChainResult> {
    let chains = system.chains().iter();
    chains.map(move |chain| ChainResult::new(system, chain, &bound_of))
}

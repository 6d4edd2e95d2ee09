//! The result of an analysis, for people and for programs.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use frap_analysis::{Analysis, Explainer};
use frap_formats::PriorityOrder;
use frap_model::{Duration, Priority, System, TaskId};

use crate::KernelCosts;

/// A system's tasks and requests together, which the time for most work on it follows.
pub fn size(system: &System) -> usize {
    let tasks = 0..system.tasks().len();
    tasks
        .map(|task| 1 + system.tasks()[task].sections.len())
        .sum()
}

/// An analysed system, with an explanation for the tasks that need one.
pub struct Bounds<'a> {
    /// The system, with the kernel's costs.
    pub system: &'a System,
    /// Its bounds.
    pub analysis: &'a Analysis,
    /// Tasks to explain although they may pass.
    pub(crate) asked: &'a [TaskId],
    pub(crate) order: PriorityOrder,
    allowance: Duration,
    explainer: OnceCell<Explainer<'a>>,
}

impl<'a> Bounds<'a> {
    /// `asked` are tasks to explain although they may pass.
    pub fn new(system: &'a System, analysis: &'a Analysis, asked: &'a [TaskId]) -> Self {
        Self {
            system,
            analysis,
            asked,
            order: PriorityOrder::default(),
            allowance: Duration::ZERO,
            explainer: OnceCell::new(),
        }
    }

    /// Shows priorities as a file in this order has them.
    pub fn in_order(self, order: PriorityOrder) -> Self {
        Self { order, ..self }
    }

    /// Says that the system has had this allowance added.
    pub fn with_allowance(self, allowance: Duration) -> Self {
        Self { allowance, ..self }
    }

    /// Why the system is only a part of its program.
    pub(crate) fn omissions(&self) -> Vec<String> {
        self.system.description().posix.omissions()
    }

    /// Whether every task and chain meets its deadline, and those are all that the program needs a bound for.
    pub fn schedulable(&self) -> bool {
        self.analysis.schedulable() && self.omissions().is_empty()
    }

    /// The kernel's costs that the bounds include.
    pub fn costs(&self) -> KernelCosts {
        KernelCosts::new(self.system, self.analysis.protocol, self.allowance)
    }

    /// A task's base priority or one of its spin priorities, as it is shown.
    pub(crate) fn shown(&self, task: TaskId, priority: Priority) -> Priority {
        (self.order).shown(self.system, self.system.tasks()[task].cpu, priority)
    }

    pub(crate) fn failing(&self) -> impl Iterator<Item = TaskId> {
        (0..self.system.tasks().len()).filter(|&task| self.analysis.tasks[task].fails())
    }

    /// The tasks that fail, and then those whose bounds add up to that of a chain that does.
    pub(crate) fn to_explain(&self) -> Vec<TaskId> {
        let chains = self.system.chains().iter().zip(&self.analysis.chains);
        let stages = chains
            .filter(|(_, result)| result.fails())
            .flat_map(|(chain, _)| &chain.stages);
        let in_chains: BTreeSet<_> = stages.filter_map(|tasks| tasks.last().copied()).collect();
        let in_chains = in_chains
            .into_iter()
            .filter(|&task| !self.analysis.tasks[task].fails());
        self.failing().chain(in_chains).collect()
    }

    pub(crate) fn explainer(&self) -> &Explainer<'a> {
        (self.explainer).get_or_init(|| Explainer::new(self.system, self.analysis))
    }
}

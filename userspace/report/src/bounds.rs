//! The result of an analysis, for people and for programs.

use std::cell::OnceCell;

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

    /// Whether every task meets its deadline, and those are all that the program needs a bound for.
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

    pub(crate) fn explainer(&self) -> &Explainer<'a> {
        (self.explainer).get_or_init(|| Explainer::new(self.system, self.analysis))
    }
}

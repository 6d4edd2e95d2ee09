//! The result of an analysis, for people and for programs.

mod json;
mod text;

use frap_analysis::{Analysis, Explanation, Priority, System, TaskId, explain};
use frap_files::PriorityOrder;

pub use self::json::Json;

/// An analysed system, with an explanation for the tasks that need one.
pub struct Bounds<'a> {
    system: &'a System,
    analysis: &'a Analysis,
    /// Tasks to explain although they may pass.
    asked: &'a [TaskId],
    order: PriorityOrder,
}

impl<'a> Bounds<'a> {
    pub fn new(system: &'a System, analysis: &'a Analysis, asked: &'a [TaskId]) -> Self {
        Self {
            system,
            analysis,
            asked,
            order: PriorityOrder::default(),
        }
    }

    /// Shows priorities as a file in this order has them.
    pub fn in_order(self, order: PriorityOrder) -> Self {
        Self { order, ..self }
    }

    /// A task's base priority or one of its spin priorities, as it is shown.
    fn shown(&self, task: TaskId, priority: Priority) -> Priority {
        (self.order).shown(self.system, self.system.tasks()[task].cpu, priority)
    }

    fn fails(&self, task: TaskId) -> bool {
        self.analysis.tasks[task].bound().is_none()
    }

    fn failing(&self) -> impl Iterator<Item = TaskId> {
        (0..self.system.tasks().len()).filter(|&task| self.fails(task))
    }

    fn explain(&self, task: TaskId) -> Explanation {
        explain(self.system, self.analysis, task)
    }
}

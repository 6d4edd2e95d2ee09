//! The chains of a checked system.

use crate::{Duration, TaskId};

/// A path of data through tasks, each of which reads what the one before it wrote.
///
/// # Invariants
///
/// It has a stage, each stage has a task, and none of those is a background task.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    /// Unique among the chains.
    pub name: String,
    /// Its tasks, in order. The first of a stage polls: it reads whatever was last written when
    /// its own job comes. Each other is [released](crate::Task::after) by the one before it, perhaps
    /// through other tasks.
    pub stages: Vec<Vec<TaskId>>,
    /// The longest that the last task may take to act on a change of the first one's input.
    pub deadline: Option<Duration>,
    /// Whether the first stage does not poll, since that change is what makes its job due.
    pub from_release: bool,
}

impl Chain {
    /// Whether a stage reads its input only when its next job happens to come.
    pub fn polls(&self, stage: usize) -> bool {
        stage > 0 || !self.from_release
    }

    /// Its tasks, in order.
    pub fn tasks(&self) -> impl DoubleEndedIterator<Item = TaskId> + Clone {
        self.stages.iter().flatten().copied()
    }
}

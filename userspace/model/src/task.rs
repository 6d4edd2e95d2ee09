//! The tasks and locks of a checked system.

use super::Priority;
use crate::Duration;

/// A processor, from 0.
pub type Cpu = usize;
/// An index into [`System::tasks`](crate::System::tasks), which is in the description's order.
pub type TaskId = usize;
/// An index into [`System::locks`](crate::System::locks). Without nesting, it is the resource's
/// index.
pub type LockId = usize;

/// One resource's lock, or the group lock of resources joined by nesting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lock {
    /// The names of its resources, joined by `+`.
    pub name: String,
    /// Indices into the description's resources.
    pub resources: Vec<usize>,
}

/// All that one job does with one lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockUse {
    /// The lock.
    pub lock: LockId,
    /// How often the job takes it; at least once.
    pub count: u32,
    /// The longest that the job holds it, nested sections included; never zero.
    pub length: Duration,
    /// The spin priority if one was given, capped at the processor's top priority.
    pub spin_priority: Option<Priority>,
}

/// Critical sections of one length that a job has on one lock: one outermost request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Section {
    /// The lock.
    pub lock: LockId,
    /// How many of them a job has; at least one.
    pub count: u32,
    /// The length of each, nested sections included; never zero.
    pub length: Duration,
}

impl Section {
    pub(super) fn total(sections: &[Self]) -> Duration {
        (sections.iter().map(|it| it.length * it.count.into())).sum()
    }
}

/// A sporadic task. [`System::extras`](crate::System::extras) and
/// [`System::sections`](crate::System::sections) tell more about it.
///
/// A [background task](crate::TaskExtras::background) is given priority 0, and a period and a
/// deadline of [`MAX_TIME`](super::limits::MAX_TIME). None of the three means anything.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    /// Unique in the system.
    pub name: String,
    /// Where it runs.
    pub cpu: Cpu,
    /// Other tasks of its processor may have the same.
    pub priority: Priority,
    /// Execution time outside critical sections.
    pub wcet: Duration,
    /// The least time between releases; never zero.
    pub period: Duration,
    /// From when a job is due; never zero. It may be past the period.
    pub deadline: Duration,
    /// The first release.
    pub offset: Duration,
    /// Whether placement must leave it where it is.
    pub pinned: bool,
    /// The locks that it takes, one at a time; each lock appears once.
    pub uses: Vec<LockUse>,
}

impl Task {
    /// A job's execution time if each critical section were as long as the task's longest on that
    /// lock. [`System::execution`](crate::System::execution) counts each at its own length.
    pub fn execution(&self) -> Duration {
        let held = self.uses.iter().map(|used| used.length * used.count.into());
        self.wcet + held.sum()
    }

    /// The share of its processor that [`execution`](Self::execution) comes to.
    pub fn utilisation(&self) -> f64 {
        self.execution().ratio(self.period)
    }

    /// Its use of `lock`, if it has one.
    pub fn use_of(&self, lock: LockId) -> Option<&LockUse> {
        self.uses.iter().find(|used| used.lock == lock)
    }
}

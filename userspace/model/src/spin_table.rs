//! The table of spin priorities.

use crate::{LockId, LockUse, NonPreemptive, Priority, System, TaskId};

/// A spin priority for every lock use of one system, between the task's base
/// priority and its processor's top priority.
///
/// The entry of a local lock has no effect: nobody waits for it, and its
/// holder runs at the [ceiling](System::ceiling). Nor has that of a background task, which waits
/// under every real-time task. A job that is non-preemptive as a whole waits at the top.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpinTable {
    entries: Vec<(LockId, Priority)>,
    /// Where each task's entries start, and where the last one's end.
    starts: Vec<usize>,
}

impl SpinTable {
    /// The table that `choose` gives, each entry brought into its allowed range. It is called
    /// once for each use, in the order of the tasks and of their uses.
    pub fn from_fn(system: &System, mut choose: impl FnMut(TaskId, &LockUse) -> Priority) -> Self {
        let uses = system.tasks().iter().map(|task| task.uses.len()).sum();
        let (mut entries, mut starts) = (
            Vec::with_capacity(uses),
            Vec::with_capacity(system.tasks().len() + 1),
        );
        for (id, task) in system.tasks().iter().enumerate() {
            let (least, most) = Self::range(system, id);
            let entry = |used: &LockUse| (used.lock, choose(id, used).clamp(least, most));
            starts.push(entries.len());
            entries.extend(task.uses.iter().map(entry));
        }
        starts.push(entries.len());
        Self { entries, starts }
    }

    /// The least and the most that an entry of `task` can be.
    pub fn range(system: &System, task: TaskId) -> (Priority, Priority) {
        let task = &system.tasks()[task];
        let top = system.top_priority(task.cpu);
        match task.priority {
            None => Default::default(),
            Some(_) if task.non_preemptive == NonPreemptive::WholeJob => (top, top),
            Some(base) => (base, top),
        }
    }

    /// MSRP: every waiter spins non-preemptively.
    pub fn msrp(system: &System) -> Self {
        Self::from_fn(system, |_, _| Priority(u32::MAX))
    }

    /// PWLP: every waiter spins at its base priority.
    pub fn pwlp(system: &System) -> Self {
        Self::from_fn(system, |_, _| Priority(0))
    }

    /// The priority at which `task` waits for `lock`, if it uses that lock.
    pub fn get(&self, task: TaskId, lock: LockId) -> Option<Priority> {
        let found = self.row(task).iter().find(|&&(used, _)| used == lock);
        found.map(|&(_, priority)| priority)
    }

    /// A task's entries, in the order of its [uses](super::Task::uses).
    pub fn row(&self, task: TaskId) -> &[(LockId, Priority)] {
        &self.entries[self.starts[task]..self.starts[task + 1]]
    }
}

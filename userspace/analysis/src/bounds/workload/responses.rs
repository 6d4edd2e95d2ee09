//! The response times that are assumed while bounds are sought, and the jitter that follows from them.

use super::{Slot, Timing, Window, Workload};
use frap_model::{Duration, TaskId};

/// The response time of a task with no bound. Its backlog can put any number of jobs in a window.
pub(crate) const UNBOUNDED: Duration = Duration::MAX;

/// The response time that is assumed of each task, by slot, and what follows from those.
pub(crate) struct Responses<'a> {
    tasks: &'a [Timing],
    slots: &'a [Slot],
    pub times: Vec<Duration>,
}

impl<'a> Responses<'a> {
    /// No task has a bound.
    pub fn new(workload: &'a Workload) -> Self {
        Self {
            tasks: &workload.tasks,
            slots: &workload.slots,
            times: vec![UNBOUNDED; workload.tasks.len()],
        }
    }

    /// That of the task with this index in the system, up to its deadline.
    pub fn of(&self, task: TaskId) -> Duration {
        self.capped(self.slots[task])
    }

    /// How long after a job is due it can last wake.
    pub fn last_wake_up(&self, task: &Timing) -> Duration {
        if task.wakes_late {
            self.capped(task.slot)
        } else {
            task.activation.jitter()
        }
    }

    /// A task with no bound counts as having just met its deadline, so that the terms of those
    /// that [lack it](Self::lacked_by) still show what is too large.
    fn capped(&self, slot: Slot) -> Duration {
        self.times[slot].min(self.tasks[slot].deadline)
    }

    /// J: how long after it is due a job may become ready.
    #[inline]
    pub fn jitter(&self, task: &Timing) -> Duration {
        match task.released_by {
            None => task.activation.jitter(),
            Some(predecessor) => self.capped(predecessor),
        }
    }

    /// The most of a task's jobs that interfere in another local task's window.
    ///
    /// A job that sleeps can do all its work at the very end of its response time, however short
    /// its own sleep is, since other tasks can delay the start of that.
    #[inline]
    pub fn releases(&self, task: &Timing, window: Window) -> u64 {
        let lateness = match task.sleeps {
            0 => self.jitter(task),
            _ => self.capped(task.slot) - (task.execution - task.overhead),
        };
        (task.activation).jobs_due_in(window.length - window.sheltered + lateness)
    }

    /// How often a task with so many `releases` wakes in another's window.
    #[inline]
    pub fn wake_ups(&self, task: &Timing, window: Window, releases: u64) -> u64 {
        let jobs = match task.sleeps {
            0 => releases,
            _ => (task.activation).jobs_due_in(window.length + self.capped(task.slot)),
        };
        jobs.saturating_mul(task.wake_ups)
    }

    /// The longest window in which a job meets its deadline, if so many `earlier` jobs precede it.
    pub fn longest_window(&self, task: &Timing, earlier: u64) -> Duration {
        task.activation.min_distance(earlier) + task.deadline - self.jitter(task)
    }

    /// A task with no bound, without which this one can have none.
    pub fn lacked_by(&self, task: &Timing) -> Option<Slot> {
        let level = &self.tasks[task.top..][..task.reach * usize::from(task.is_dependent)];
        let sleepers = level.iter().filter(|other| other.sleeps > 0);
        let predecessors = [task]
            .into_iter()
            .chain(level)
            .filter_map(|of| of.released_by);
        let mut needed = predecessors.chain(sleepers.map(|sleeper| sleeper.slot));
        needed.find(|&other| other != task.slot && self.times[other] == UNBOUNDED)
    }
}

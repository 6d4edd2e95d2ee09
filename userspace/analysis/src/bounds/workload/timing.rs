//! One task as the analysis sees it, and the windows in which its demand is counted.

use std::ops::Range;

use super::Slot;
use frap_model::{Activation, Cpu, Duration, TaskId};

pub(crate) struct Timing {
    pub id: TaskId,
    pub cpu: Cpu,
    /// The slot of the processor's most urgent task.
    pub top: Slot,
    /// How many local tasks are more urgent.
    pub rank: usize,
    /// How many local tasks are at least as urgent, itself included.
    pub reach: usize,
    pub activation: Activation,
    /// [`Duration::MAX`] if it has none.
    pub deadline: Duration,
    pub execution: Duration,
    /// The part of `execution` that is overhead.
    pub overhead: Duration,
    /// The part of B that the system gives.
    pub blocking: Duration,
    /// How many critical sections a job has.
    pub sections: u64,
    /// How often a job wakes, and so can cancel a request.
    pub wake_ups: u64,
    /// The longest that it keeps its processor by being non-preemptive, waits included.
    pub stretch: Duration,
    /// The less urgent local task with the longest `stretch`, if any has one.
    pub stretch_below: Option<Slot>,
    /// A task that is released within this time of the end of a job does not delay that job.
    pub sheltered: Duration,
    pub accesses: Range<usize>,
    /// The tasks in its `reach` use the first so many of the processor's shared locks.
    pub shared_so_far: usize,
}

/// The time from when a processor becomes busy at a task's priority until one of its jobs ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Window {
    pub length: Duration,
    /// The task's own jobs in it.
    pub jobs: u64,
    /// The last part of it, in which no release delays the job.
    pub sheltered: Duration,
}

impl Window {
    /// A window in which every release counts.
    pub fn open(length: Duration, jobs: u64) -> Self {
        Self {
            length,
            jobs,
            sheltered: Duration::ZERO,
        }
    }

    /// The same window with another length.
    pub fn lasting(self, length: Duration) -> Self {
        Self { length, ..self }
    }
}

impl Timing {
    pub fn is_background(&self) -> bool {
        self.activation == Activation::Background
    }

    /// A window that ends with the last of so many `jobs` of this task.
    pub fn window(&self, length: Duration, jobs: u64) -> Window {
        Window {
            length,
            jobs,
            sheltered: self.sheltered,
        }
    }

    /// ⌈(w + J)/T⌉: the most of its jobs that interfere in another local task's window.
    pub fn releases(&self, window: Window) -> u64 {
        self.activation.jobs_in(window.length - window.sheltered)
    }

    /// The longest window in which a job meets its deadline, if so many `earlier` jobs precede it.
    pub(crate) fn longest_window(&self, earlier: u64) -> Duration {
        self.activation.min_distance(earlier) + self.deadline - self.activation.jitter()
    }
}

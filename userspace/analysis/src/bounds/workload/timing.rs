//! One task as the analysis sees it, and the windows in which its demand is counted.

use std::ops::Range;

use super::Slot;
use frap_model::{Activation, Cpu, Duration, TaskId};

pub(crate) struct Timing {
    pub id: TaskId,
    pub slot: Slot,
    pub cpu: Cpu,
    /// The slot of the processor's most urgent task.
    pub top: Slot,
    /// How many local tasks are more urgent.
    pub rank: usize,
    /// How many local tasks are at least as urgent, itself included.
    pub reach: usize,
    pub activation: Activation,
    /// The task whose response time is this one's jitter.
    pub released_by: Option<Slot>,
    /// S: how long a job sleeps.
    pub suspension: Duration,
    /// n: how often it does.
    pub sleeps: u64,
    /// Whether its bound needs a response time that is not only that of a remote user of a lock.
    pub is_dependent: bool,
    /// Whether some task's bound needs this one's response time in that way.
    pub has_dependents: bool,
    /// [`Duration::MAX`] if it has none.
    pub deadline: Duration,
    pub execution: Duration,
    /// The part of `execution` that is overhead.
    pub overhead: Duration,
    /// The part of B that the system gives.
    pub blocking: Duration,
    /// How many critical sections of a job may get by without the kernel.
    pub sections: u64,
    /// How often a job wakes, and so can cancel a request.
    pub wake_ups: u64,
    /// Whether a job can wake at any time until it ends, by `after` or from a sleep.
    pub wakes_late: bool,
    /// The longest that it keeps its processor by being non-preemptive, waits included.
    pub stretch: Duration,
    /// The less urgent local task with the longest `stretch`, if any has one.
    pub stretch_below: Option<Slot>,
    /// A task that is released within this time of the end of a job does not delay that job.
    pub sheltered: Duration,
    pub accesses: Range<usize>,
    /// Its level has queues for the first so many of the processor's shared locks: those that the
    /// tasks in its `reach` use, or all if it sleeps.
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

    /// How often a less urgent task can block it in a window. They run whenever it sleeps.
    pub fn arrivals(&self, window: Window) -> u64 {
        self.sleeps.saturating_mul(window.jobs).saturating_add(1)
    }

    /// Whether its bound can grow with another task's.
    pub fn needs_responses(&self) -> bool {
        self.shared_so_far > 0 || self.is_dependent
    }
}

//! Adds up one job's sleeps outside locks, as its task's `suspension` counts them.

use std::ops::Range;

use frap_model::{Duration, Instant, Task};

use crate::accounting::Job;

/// The sleeps of a job so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sleeps {
    /// Whether it has slept through its jitter, which the bounds allow for once.
    until_ready: bool,
    pub pieces: u64,
    pub length: Duration,
}

impl Sleeps {
    /// Adds a sleep, unless it is the task's jitter, from which a job may wake `lateness` too late.
    /// Returns whether it was added.
    pub fn add(
        &mut self,
        task: &Task,
        job: &Job,
        sleep: &Range<Instant>,
        lateness: Duration,
    ) -> bool {
        let is_jitter = task.sleeps_until_ready
            && !self.until_ready
            && sleep.end - job.due <= task.activation.jitter() + lateness;
        if is_jitter {
            self.until_ready = true;
        } else {
            self.pieces += 1;
            self.length += sleep.end - sleep.start;
        }
        !is_jitter
    }
}

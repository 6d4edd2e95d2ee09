//! When a task's jobs come, and so how many of them a window can hold.

use crate::Duration;

/// How the jobs of a task or an interrupt arrive.
///
/// A job is first *due*, and then *ready* up to its jitter later. Deadlines and bounds count from
/// when it is due. Whatever counts jobs asks this type, so that a new pattern of arrivals needs
/// new arms here and no new formula elsewhere.
///
/// # Invariants
///
/// A period is never zero, and nor is a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activation {
    /// No period has more than a burst of jobs due. A periodic task is the worst case of this.
    Sporadic {
        /// The least time from a job being due until the one a burst after it is.
        period: Duration,
        /// How many jobs may be due at once.
        burst: u32,
        /// How long after it is due a job may become ready.
        jitter: Duration,
    },
    /// An ordinary thread, which runs when no real-time task is ready.
    ///
    /// It may take its locks at any time, and any number of times. Every real-time task preempts it
    /// while it waits for one, and none while it holds one.
    Background,
}

impl Activation {
    /// Jobs at least a `period` apart, each ready as soon as it is due.
    pub const fn sporadic(period: Duration) -> Self {
        Self::Sporadic {
            period,
            burst: 1,
            jitter: Duration::ZERO,
        }
    }

    /// The same jobs, if each can be ready later by up to `delay`.
    pub fn delayed_by(mut self, delay: Duration) -> Self {
        if let Self::Sporadic { jitter, .. } = &mut self {
            *jitter += delay;
        }
        self
    }

    /// How many jobs may be due in one period.
    #[inline]
    pub fn burst(self) -> u64 {
        match self {
            Self::Sporadic { burst, .. } => burst.into(),
            Self::Background => 1,
        }
    }

    /// The time in which at most one burst of jobs is due. A background task has none.
    pub fn period(self) -> Option<Duration> {
        match self {
            Self::Sporadic { period, .. } => Some(period),
            Self::Background => None,
        }
    }

    /// How long after it is due a job may become ready.
    #[inline]
    pub fn jitter(self) -> Duration {
        match self {
            Self::Sporadic { jitter, .. } => jitter,
            Self::Background => Duration::ZERO,
        }
    }

    /// k·⌈(w + J)/T⌉: the most jobs that become ready in a window, or `u64::MAX` for any number.
    #[inline]
    pub fn jobs_in(self, window: Duration) -> u64 {
        self.jobs_due_in(window + self.jitter())
    }

    /// k·⌈w/T⌉: the most jobs that are due in a window, or `u64::MAX` for any number.
    #[inline]
    pub fn jobs_due_in(self, window: Duration) -> u64 {
        match self {
            Self::Sporadic { period, .. } => window.div_ceil(period).saturating_mul(self.burst()),
            Self::Background => u64::MAX,
        }
    }

    /// The least time from when a job is due until the one so many `jobs` after it is.
    #[inline]
    pub fn min_distance(self, jobs: u64) -> Duration {
        match self {
            Self::Sporadic {
                period, burst: 1, ..
            } => period * jobs,
            Self::Sporadic { period, .. } => period * (jobs / self.burst()),
            Self::Background => Duration::ZERO,
        }
    }
}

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
/// A period is never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activation {
    /// Jobs are due at least a period apart. A periodic task is the worst case of this.
    Sporadic {
        /// The least time between two jobs being due.
        period: Duration,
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
        let jitter = Duration::ZERO;
        Self::Sporadic { period, jitter }
    }

    /// The same jobs, if each can be ready later by up to `delay`.
    pub fn delayed_by(self, delay: Duration) -> Self {
        match self {
            Self::Sporadic { period, jitter } => Self::Sporadic {
                period,
                jitter: jitter + delay,
            },
            Self::Background => self,
        }
    }

    /// The least time between two jobs being due. A background task has none.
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

    /// ⌈(w + J)/T⌉: the most jobs that become ready in a window, or `u64::MAX` for any number.
    #[inline]
    pub fn jobs_in(self, window: Duration) -> u64 {
        self.jobs_due_in(window + self.jitter())
    }

    /// ⌈w/T⌉: the most jobs that are due in a window, or `u64::MAX` for any number.
    #[inline]
    pub fn jobs_due_in(self, window: Duration) -> u64 {
        match self {
            Self::Sporadic { period, .. } => window.div_ceil(period),
            Self::Background => u64::MAX,
        }
    }

    /// The least time from when a job is due until the one so many `jobs` after it is.
    #[inline]
    pub fn min_distance(self, jobs: u64) -> Duration {
        match self {
            Self::Sporadic { period, .. } => period * jobs,
            Self::Background => Duration::ZERO,
        }
    }
}

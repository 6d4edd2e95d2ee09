//! The latencies of one chain.

use frap_model::{Duration, Instant, TaskId};

/// The way that one change of a chain's input took.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    /// When the input changed: just too late for a job that polls it, or else as a job was due.
    pub change: Instant,
    /// The jobs that passed it on, each by its task and its number.
    pub jobs: Vec<(TaskId, u64)>,
    /// When the last of them ended.
    pub end: Instant,
}

impl Path {
    /// How long it took.
    pub fn latency(&self) -> Duration {
        self.end - self.change
    }
}

/// What one chain did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Latencies {
    /// The chain's name.
    pub name: String,
    /// Its bound, if the analysis gave one.
    pub bound: Option<Duration>,
    /// Its deadline.
    pub deadline: Option<Duration>,
    /// The paths that were followed to their end.
    pub paths: u64,
    /// Those of them that passed the deadline.
    pub deadline_misses: u64,
    /// Those of them that exceeded the bound.
    pub over_bound: u64,
    /// The first of the longest.
    pub worst_path: Option<Path>,
}

impl Latencies {
    /// The longest latency, if there was a path.
    pub fn worst(&self) -> Option<Duration> {
        self.worst_path.as_ref().map(Path::latency)
    }

    /// The longest latency as a share of the bound, if there are both.
    pub fn share_of_bound(&self) -> Option<f64> {
        Some(self.worst()?.ratio(self.bound?))
    }

    /// Whether a path passed the deadline or the bound.
    pub fn went_wrong(&self) -> bool {
        self.deadline_misses + self.over_bound > 0
    }
}

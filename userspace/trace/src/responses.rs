//! The response times of one task's jobs.

use std::cmp::Ordering;

use serde::Serialize;

/// A job and its response time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct WorstJob {
    /// Its number in the trace.
    pub job: u64,
    /// When it was due, on the trace's clock.
    pub release_ns: u64,
    /// If not, the response time is how long it had been pending when the trace ended.
    pub finished: bool,
}

/// What one task's jobs did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Responses {
    /// The task's name.
    pub name: String,
    /// Jobs that finished, or were already past their deadline or bound when the trace ended.
    pub jobs: u64,
    /// Those of them that passed their deadline.
    pub deadline_misses: u64,
    /// Those of them that exceeded their bound.
    pub over_bound: u64,
    /// The longest response time; zero if there was no job.
    pub max_response_ns: u64,
    /// The bound, if the analysis gave one.
    pub bound_ns: Option<u64>,
    /// The relative deadline. A background task has none, and no jobs or bound either.
    pub deadline_ns: Option<u64>,
    /// The longest response time that its thread had when it was measured under Linux's own scheduling.
    pub linux_response_ns: Option<u64>,
    /// How often its requests were cancelled.
    pub cancellations: u64,
    /// The first job that took `max_response_ns`.
    pub worst_job: Option<WorstJob>,
}

impl Responses {
    /// What its responses are set against: the bound or, without one, the deadline.
    pub fn limit_ns(&self) -> u64 {
        self.bound_ns.or(self.deadline_ns).unwrap_or(u64::MAX)
    }

    /// The longest response time as a share of the bound, if there is a bound.
    pub fn share_of_bound(&self) -> Option<f64> {
        let bound = self.bound_ns.filter(|&bound| bound > 0)?;
        Some(self.max_response_ns as f64 / bound as f64)
    }

    /// Orders tasks by their longest response as a share of the bound or, without one, of the
    /// deadline. Among equals, the longer job has more to show.
    pub fn cmp_severity(&self, other: &Self) -> Ordering {
        let severity = |task: &Self| task.max_response_ns as f64 / task.limit_ns().max(1) as f64;
        (severity(self).total_cmp(&severity(other)))
            .then(self.max_response_ns.cmp(&other.max_response_ns))
    }
}

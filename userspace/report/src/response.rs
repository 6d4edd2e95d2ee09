//! A task's worst response and its bound, in words.

use frap_model::Duration;
use frap_trace::Responses;

use crate::units::{exact_time, time};

/// What a table shows of one task in one schedule.
#[derive(Clone, Debug)]
pub struct Response {
    /// Its worst response time, or `-` if it had no job.
    pub worst: String,
    /// Its bound, or `none`.
    pub bound: String,
    /// Whether a job missed its deadline or exceeded the bound.
    pub went_wrong: bool,
}

impl Response {
    /// That of this task.
    pub fn of(task: &Responses) -> Self {
        // Rounding could hide by how much a bound was exceeded.
        let shown = if task.over_bound > 0 {
            exact_time
        } else {
            time
        };
        let time = |ns| shown(Duration::from_ns(ns));
        Self {
            worst: match task.worst_job {
                Some(job) if job.finished => time(task.max_response_ns),
                Some(_) => format!("over {}", time(task.max_response_ns)),
                None => "-".to_owned(),
            },
            bound: task.bound_ns.map_or("none".to_owned(), time),
            went_wrong: task.over_bound + task.deadline_misses > 0,
        }
    }
}

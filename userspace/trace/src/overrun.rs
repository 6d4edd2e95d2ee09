//! A job that broke what the file says about its task.

use serde::Serialize;

/// Which of the file's statements a job broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum OverrunKind {
    /// It ran for too long outside critical sections.
    Wcet,
    /// It held a lock for too long.
    Length,
    /// It took a lock too often.
    Count,
    /// It came too soon after the job a burst before it, or too late for a chain that counts on it.
    Period,
    /// It slept for too long, or in a critical section.
    Suspension,
    /// It slept too often.
    Suspensions,
    /// It stayed non-preemptive for too long.
    NonPreemptive,
    /// Its program did not wake it once in each job of the task that it is `after`.
    After,
}

/// A job that broke what the file says about its task.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Overrun {
    /// The task's name.
    pub task: String,
    /// What it broke.
    pub kind: OverrunKind,
    /// The resource, if the overrun is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    /// What the file says: a number of requests, sleeps or jobs, or otherwise nanoseconds.
    pub declared: u64,
    /// What the job did, in the same unit.
    pub observed: u64,
    /// When it happened, on the trace's clock.
    pub time_ns: u64,
    /// The job's number in the trace.
    pub job: u64,
    /// How many jobs the task may have in one period.
    #[serde(skip)]
    pub burst: u64,
}

/// All overruns of one kind by one task, on one resource.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Overruns {
    /// The one that is furthest from what the file says.
    pub worst: Overrun,
    /// The first few, in order.
    pub first: Vec<Overrun>,
    /// How many there were.
    pub count: u64,
}

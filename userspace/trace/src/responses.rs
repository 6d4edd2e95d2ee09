//! The result of checking a schedule, which is also the JSON of `frap run` and `frap simulate`.

use std::cmp::Ordering;
use std::fmt;

use frap_model::limits::MAX_TIME;
use serde::Serialize;

use crate::Claim;

/// How many violations an [`Outcome`] lists; it counts them all.
pub const MAX_LISTED_VIOLATIONS: usize = 100;

/// A property of every right schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// A lock has at most one holder.
    MutualExclusion,
    /// A lock goes to the oldest request that has not been cancelled.
    FifoOrder,
    /// A free lock does not keep a waiter waiting.
    PromptHandOver,
    /// The holder of a global lock keeps running; under MrsP, wherever a waiter runs.
    NoPreemptedHolder,
    /// A processor has at most one request for a global lock; under MrsP, one for each lock.
    OneRequestPerCpu,
    /// A waiter is cancelled when it is switched away, and otherwise only if it gives up.
    SpinnerCancelled,
    /// Each processor runs its most urgent ready task, and a raised task wins a tie.
    MostUrgentRuns,
    /// A job waits for at most one request of a lower task; under Hybrid, one of each.
    OneArrivalBlocking,
    /// A holder does not sleep.
    HolderAwake,
    /// No job takes longer than its bound.
    WithinBound,
    /// The trace is complete, and is one that this system could leave.
    SoundTrace,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::MutualExclusion => "mutual exclusion",
            Self::FifoOrder => "FIFO order",
            Self::PromptHandOver => "prompt hand-over",
            Self::NoPreemptedHolder => "no preempted holder",
            Self::OneRequestPerCpu => "one request per CPU",
            Self::SpinnerCancelled => "spinner cancelled",
            Self::MostUrgentRuns => "most urgent task runs",
            Self::OneArrivalBlocking => "one arrival blocking",
            Self::HolderAwake => "holder awake",
            Self::WithinBound => "within bound",
            Self::SoundTrace => "sound trace",
        })
    }
}

/// One breach of a rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Violation {
    /// The rule broken.
    pub rule: Rule,
    /// When, on the trace's clock.
    pub time_ns: u64,
    /// What happened, naming the tasks and locks.
    pub message: String,
}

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
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct TaskOutcome {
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
    /// The relative deadline. A background task is reported with the longest that there is.
    pub deadline_ns: u64,
    /// How often its requests were cancelled.
    pub cancellations: u64,
    /// The first job that took `max_response_ns`.
    pub worst_job: Option<WorstJob>,
}

impl TaskOutcome {
    /// Whether it is a background task, which has no jobs, no deadline and no bound.
    pub fn is_background(&self) -> bool {
        self.deadline_ns == MAX_TIME.as_ns() && self.bound_ns.is_none()
    }

    /// Whether the schedule says nothing about a task that should have had jobs.
    pub fn lacks_jobs(&self) -> bool {
        self.jobs == 0 && !self.is_background()
    }

    /// The longest response time as a share of the bound, if there is a bound.
    pub fn share_of_bound(&self) -> Option<f64> {
        let bound = self.bound_ns.filter(|&bound| bound > 0)?;
        Some(self.max_response_ns as f64 / bound as f64)
    }

    /// Orders tasks by their longest response as a share of the bound or, without one, of the
    /// deadline. Among equals, the longer job has more to show.
    pub fn cmp_severity(&self, other: &Self) -> Ordering {
        let severity = |task: &Self| {
            let limit = task.bound_ns.unwrap_or(task.deadline_ns);
            task.max_response_ns as f64 / limit.max(1) as f64
        };
        (severity(self).total_cmp(&severity(other)))
            .then(self.max_response_ns.cmp(&other.max_response_ns))
    }
}

/// The verdict on a schedule, with its statistics.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Outcome {
    /// The protocol's name.
    pub protocol: &'static str,
    /// The analysis's verdict.
    pub schedulable: bool,
    /// The first [`MAX_LISTED_VIOLATIONS`] violations.
    pub violations: Vec<Violation>,
    /// How many violations there were in all.
    pub violation_count: u64,
    /// The time that the trace covers.
    pub duration_ns: u64,
    /// Requests for locks, those after a cancellation included.
    pub requests: u64,
    /// Requests that had to wait.
    pub contended_requests: u64,
    /// Requests taken out of their queue by a preemption.
    pub cancellations: u64,
    /// Moves of a holder to another processor, under MrsP.
    pub migrations: u64,
    /// Times that a task slept in mid-job, which the bounds do not allow for.
    pub sleeps: u64,
    /// One entry for each task, in the system's order.
    pub tasks: Vec<TaskOutcome>,
}

impl Outcome {
    pub(crate) fn empty(claim: &Claim) -> Self {
        let tasks = claim.system.tasks().iter().enumerate();
        let tasks = tasks.map(|(id, task)| TaskOutcome {
            name: task.name.clone(),
            bound_ns: claim.bound(id).map(|bound| bound.as_ns()),
            deadline_ns: task.deadline.unwrap_or(MAX_TIME).as_ns(),
            ..TaskOutcome::default()
        });
        Self {
            protocol: claim.protocol.into(),
            schedulable: claim.schedulable,
            violations: Vec::new(),
            violation_count: 0,
            duration_ns: 0,
            requests: 0,
            contended_requests: 0,
            cancellations: 0,
            migrations: 0,
            sleeps: 0,
            tasks: tasks.collect(),
        }
    }

    /// Records a violation. This is also for those that a trace cannot show, such as a lost update.
    pub fn violate(&mut self, rule: Rule, time_ns: u64, message: String) {
        self.violation_count += 1;
        if self.violations.len() < MAX_LISTED_VIOLATIONS {
            self.violations.push(Violation {
                rule,
                time_ns,
                message,
            });
        }
    }

    /// Deadline misses of all tasks together.
    pub fn deadline_misses(&self) -> u64 {
        self.tasks.iter().map(|task| task.deadline_misses).sum()
    }

    /// Whether the system is schedulable, every task had a job, and the schedule kept every rule and
    /// every deadline.
    pub fn passed(&self) -> bool {
        !self.failed() && !self.tasks.iter().any(TaskOutcome::lacks_jobs)
    }

    /// Whether the system is not schedulable, or the schedule broke a rule or missed a deadline.
    pub fn failed(&self) -> bool {
        !self.schedulable || self.violation_count > 0 || self.deadline_misses() > 0
    }

    /// The index of the task with the highest [severity](TaskOutcome::cmp_severity), if any had a job.
    pub fn worst_task(&self) -> Option<usize> {
        let ran = (self.tasks.iter().enumerate()).filter(|(_, task)| task.jobs > 0);
        let worst = ran.max_by(|(_, a), (_, b)| a.cmp_severity(b));
        worst.map(|(id, _)| id)
    }
}

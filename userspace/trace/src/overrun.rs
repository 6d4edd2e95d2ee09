//! All that is known of a checked run or simulation.

use std::fmt;

use serde::Serialize;

use crate::{Findings, Outcome, Violation};

/// Which of the file's statements a job broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum OverrunKind {
    /// It ran for too long outside critical sections.
    Wcet,
    /// It held a lock for too long.
    Length,
    /// It took a lock too often.
    Count,
    /// It came too soon after the last job.
    Period,
    /// It slept.
    Suspension,
    /// It stayed non-preemptive for too long.
    NonPreemptive,
}

impl fmt::Display for OverrunKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Wcet => "wcet",
            Self::Length => "length",
            Self::Count => "count",
            Self::Period => "period",
            Self::Suspension => "suspension",
            Self::NonPreemptive => "non_preemptive",
        })
    }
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
    /// What the file says: a number of requests, or otherwise nanoseconds.
    pub declared: u64,
    /// What the job did, in the same unit.
    pub observed: u64,
    /// When it happened, on the trace's clock.
    pub time_ns: u64,
    /// The job's number in the trace.
    pub job: u64,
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

/// A checked schedule, with all that bears on its verdict.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Judgement {
    /// The rules that were broken, and each task's response times.
    pub outcome: Outcome,
    /// Where the program broke its file, in the order in which each was first seen.
    pub overruns: Vec<Overruns>,
    /// For each listed violation, whether an overrun brought it about.
    pub follows_overrun: Vec<bool>,
    /// How many violations an overrun brought about, listed or not.
    pub violations_after_overruns: u64,
    /// What else bears on the verdict.
    pub findings: Findings,
    /// If not, the clock could stall, so no time was held to a bound, a deadline or the file.
    pub times_checked: bool,
    /// For a real run, how often a waiter was preempted and kept its place, as under MrsP and Hybrid.
    pub preempted_waiters: Option<u64>,
}

/// For a schedule that is known to keep to its file, such as a simulated one.
impl From<Outcome> for Judgement {
    fn from(outcome: Outcome) -> Self {
        let idle = outcome.tasks.iter().filter(|task| task.lacks_jobs());
        Self {
            findings: Findings {
                doubts: idle
                    .map(|task| format!("{} finished no job", task.name))
                    .collect(),
                ..Findings::default()
            },
            follows_overrun: vec![false; outcome.violations.len()],
            outcome,
            overruns: Vec::new(),
            violations_after_overruns: 0,
            times_checked: true,
            preempted_waiters: None,
        }
    }
}

impl Judgement {
    /// Each listed violation, and whether an overrun brought it about.
    pub fn violations(&self) -> impl Iterator<Item = (&Violation, bool)> {
        let follows = self
            .follows_overrun
            .iter()
            .copied()
            .chain(std::iter::repeat(false));
        self.outcome.violations.iter().zip(follows)
    }

    /// The listed overruns in the order of time. The worst of each sort is always among them.
    pub fn listed_overruns(&self) -> Vec<&Overrun> {
        let mut listed = Vec::new();
        for sort in &self.overruns {
            listed.extend(&sort.first);
            listed.extend(Some(&sort.worst).filter(|worst| !sort.first.contains(worst)));
        }
        listed.sort_by_key(|overrun| overrun.time_ns);
        listed
    }

    /// Whether the task of this name broke the file.
    pub fn overran(&self, task: &str) -> bool {
        self.overruns.iter().any(|sort| sort.worst.task == task)
    }
}

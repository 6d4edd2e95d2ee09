//! Why a description is refused, and where.

use crate::limits::{MAX_NAME_BYTES, MAX_TIME};
use crate::{Cpu, Priority};

/// The first fault found in a description.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{subject}: `{key}` {cause}")]
pub struct ModelError {
    /// The entry at fault.
    pub place: Place,
    /// The entry in words, such as `task "t1", request for "r2"`.
    pub subject: Box<str>,
    /// The key at fault as a system file spells it, which the entry may lack.
    pub key: &'static str,
    /// What is wrong with it.
    pub cause: Cause,
}

/// An entry of a description, by its indices.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// The top level.
    System,
    /// The table of overheads.
    Overheads,
    /// `resources[n]`.
    Resource(usize),
    /// `tasks[n]`.
    Task(usize),
    /// `interrupts[n]`.
    Interrupt(usize),
    /// `chains[n]`.
    Chain(usize),
    /// `tasks[task].requests[path[0]].nested[path[1]]` and so on.
    Request {
        /// The task's index.
        task: usize,
        /// Never empty.
        path: Vec<usize>,
    },
}

/// What is wrong with a key. The message continues a sentence that starts with the key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Cause {
    #[error("is empty")]
    Empty,
    #[error("is zero")]
    Zero,
    #[error("goes beyond the limit of {limit}")]
    TooMany { limit: usize },
    #[error("is longer than the limit of {MAX_TIME} (100 days)")]
    TooLong,
    #[error("and the critical sections add up to more than the limit of {MAX_TIME} (100 days)")]
    ExecutionTooLong,
    #[error("is longer than the limit of {MAX_NAME_BYTES} bytes")]
    NameTooLong,
    #[error("holds a control character")]
    ControlCharacter,
    #[error("is a duplicate: an earlier entry has the same name")]
    DuplicateName,
    #[error("is zero and the task has no requests, so it does nothing")]
    NoWork,
    #[error("is {cpu}, but `processors` is {processors} and they count from 0")]
    NoSuchCpu { cpu: Cpu, processors: usize },
    #[error("needs a `cpu` to stay on")]
    PinnedNowhere,
    #[error("is missing, but task {other:?} on cpu {cpu} has one; give all of them or none")]
    MissingPriority { other: String, cpu: Cpu },
    #[error("names the unknown resource {name:?}")]
    UnknownResource { name: String },
    #[error("names the unknown task {name:?}{}", did_you_mean(nearest))]
    UnknownTask {
        name: String,
        nearest: Option<String>,
    },
    #[error("names {name:?}, a background task, which has no jobs")]
    NoJobs { name: String },
    #[error("leads in a circle, so no task of it is ever released")]
    Circle,
    #[error("does not apply to a task with `after`, whose jobs come with those of {other:?}")]
    NotWithAfter { other: String },
    #[error("needs a `suspension`, which is how long those sleeps take in all")]
    PiecesOfNothing,
    #[error(
        "does not apply to a job that is non-preemptive as a whole, since a sleep lets other tasks in"
    )]
    SleepsNonPreemptively,
    #[error("repeats an earlier request; raise that one's `count` instead")]
    DuplicateRequest,
    #[error("is already held by an enclosing request")]
    NestedInItself,
    #[error("is {spin}, under the task's base priority of {base}")]
    SpinUnderBase { spin: Priority, base: Priority },
    #[error("has no effect on a nested request, which never waits; put it on the outermost one")]
    OnNested,
    #[error("differs from that of an earlier request for the same lock, {lock:?}")]
    ConflictingSpin { lock: String },
    #[error("must be longer than `tick`")]
    TickNeverEnds,
    #[error("does not apply to a background task, which has only a `cpu` and `requests`")]
    NotForBackground,
    #[error("is empty, but a background task matters only through the locks that it takes")]
    BackgroundWithoutLocks,
}

fn did_you_mean(nearest: &Option<String>) -> String {
    let question = |name| format!("; did you mean {name:?}?");
    nearest.as_ref().map(question).unwrap_or_default()
}

//! Why a description is refused, and where.

use std::fmt;

use super::limits::{MAX_NAME_BYTES, MAX_TIME};
use super::{Cpu, Priority};
use crate::Duration;

/// The first fault found in a description.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{subject}: `{field}` {cause}")]
pub struct ModelError {
    /// The entry at fault.
    pub place: Place,
    /// The entry in words, such as `task "t1", request for "r2"`.
    pub subject: String,
    /// The key at fault, which the entry may lack.
    pub field: Field,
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
    /// `tasks[task].requests[path[0]].nested[path[1]]` and so on.
    Request {
        /// The task's index.
        task: usize,
        /// Never empty.
        path: Vec<usize>,
    },
}

/// A key of a description.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is the key of the same name")]
pub enum Field {
    Processors,
    Resources,
    Tasks,
    Name,
    Length,
    Cpu,
    Priority,
    Wcet,
    Period,
    Deadline,
    Offset,
    Pinned,
    Requests,
    Resource,
    Count,
    SpinPriority,
    Nested,
    /// One of the keys of [`Overheads::entries`](super::Overheads::entries).
    Overhead(&'static str),
}

impl Field {
    /// The key as a system file spells it.
    pub fn key(self) -> &'static str {
        match self {
            Self::Processors => "processors",
            Self::Resources => "resources",
            Self::Tasks => "tasks",
            Self::Name => "name",
            Self::Length => "length",
            Self::Cpu => "cpu",
            Self::Priority => "priority",
            Self::Wcet => "wcet",
            Self::Period => "period",
            Self::Deadline => "deadline",
            Self::Offset => "offset",
            Self::Pinned => "pinned",
            Self::Requests => "requests",
            Self::Resource => "resource",
            Self::Count => "count",
            Self::SpinPriority => "spin_priority",
            Self::Nested => "nested",
            Self::Overhead(key) => key,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.key())
    }
}

/// What is wrong with a field. The message continues a sentence that starts with the key.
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
    /// `first` is the index of the earlier task or resource.
    #[error("is a duplicate: an earlier entry has the same name")]
    DuplicateName { first: usize },
    #[error("is zero and the task has no requests, so it does nothing")]
    NoWork,
    /// Never given: a deadline may pass the period.
    #[error("is {deadline}, past the period of {period}")]
    DeadlinePastPeriod {
        deadline: Duration,
        period: Duration,
    },
    #[error("is {cpu}, but `processors` is {processors} and they count from 0")]
    NoSuchCpu { cpu: Cpu, processors: usize },
    #[error("needs a `cpu` to stay on")]
    PinnedNowhere,
    #[error("is missing, but task {other:?} on cpu {cpu} has one; give all of them or none")]
    MissingPriority { other: String, cpu: Cpu },
    /// Never given: priorities may be equal.
    #[error("is {priority}, equal to that of task {other:?} on the same processor (cpu {cpu})")]
    EqualPriorities {
        priority: Priority,
        other: String,
        cpu: Cpu,
    },
    #[error("names the unknown resource {name:?}")]
    UnknownResource { name: String },
    #[error("repeats an earlier request; raise that one's `count` instead")]
    DuplicateRequest,
    #[error("is already held by an enclosing request")]
    NestedInItself,
    #[error("is {spin}, under the task's base priority of {base}")]
    SpinUnderBase { spin: Priority, base: Priority },
    #[error("has no effect on a nested request, which never waits; put it on the outermost one")]
    SpinOnNested,
    #[error("differs from that of an earlier request for the same lock, {lock:?}")]
    ConflictingSpin { lock: String },
    #[error("must be longer than `tick`")]
    TickNeverEnds,
}

/// The first fault found in a specification.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SpecificationError {
    /// It is in the description.
    #[error(transparent)]
    Description(#[from] ModelError),
    /// It is in, or follows from, what goes beyond the description.
    #[error(transparent)]
    Extra(#[from] ExtraError),
}

/// A fault in what a specification adds to its description.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{subject}: `{key}` {cause}")]
#[non_exhaustive]
pub struct ExtraError {
    /// The entry at fault.
    pub entry: Entry,
    /// The entry in words, such as `interrupt "network"`.
    pub subject: String,
    /// The key at fault as a system file spells it, which the entry may lack.
    pub key: &'static str,
    /// What is wrong with it.
    pub cause: ExtraCause,
}

/// An entry of a specification, by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entry {
    /// The top level.
    System,
    /// The table of overheads.
    Overheads,
    /// `tasks[n]`.
    Task(usize),
    /// `interrupts[n]`.
    Interrupt(usize),
}

/// What is wrong with the key of an [`ExtraError`]. The message continues the key's sentence.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
#[non_exhaustive]
pub enum ExtraCause {
    #[error(transparent)]
    Common(Cause),
    #[error("has no entry {index}, for which extras are given")]
    NoSuchTask { index: usize },
    #[error("does not apply to a background task, which has only a `cpu` and `requests`")]
    NotForBackground,
    #[error("is empty, but a background task matters only through the locks that it takes")]
    BackgroundWithoutLocks,
}

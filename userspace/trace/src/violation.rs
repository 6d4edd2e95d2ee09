//! The rules that every schedule must keep, and a breach of one.

use serde::Serialize;

/// How many violations a judgement lists; it counts them all.
pub const MAX_LISTED_VIOLATIONS: usize = 100;

/// A property of every right schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// A lock has at most one holder.
    #[strum(to_string = "mutual exclusion")]
    MutualExclusion,
    /// A lock goes to the oldest request that has not been cancelled.
    #[strum(to_string = "FIFO order")]
    FifoOrder,
    /// A free lock does not keep a waiter waiting.
    #[strum(to_string = "prompt hand-over")]
    PromptHandOver,
    /// The holder of a global lock keeps running; under MrsP, wherever a waiter runs.
    #[strum(to_string = "no preempted holder")]
    NoPreemptedHolder,
    /// A processor has at most one request for a global lock; under MrsP, one for each lock.
    #[strum(to_string = "one request per CPU")]
    OneRequestPerCpu,
    /// A waiter is cancelled when it is switched away, and otherwise only if it gives up.
    #[strum(to_string = "spinner cancelled")]
    SpinnerCancelled,
    /// Each processor runs its most urgent ready task, and a raised task wins a tie.
    #[strum(to_string = "most urgent task runs")]
    MostUrgentRuns,
    /// A job waits for at most one request of a lower task; under Hybrid, one of each.
    #[strum(to_string = "one arrival blocking")]
    OneArrivalBlocking,
    /// A holder does not sleep.
    #[strum(to_string = "holder awake")]
    HolderAwake,
    /// Each job of a task releases one of each of its successors.
    #[strum(to_string = "no lost release")]
    NoLostRelease,
    /// No job, and no path through a chain, takes longer than its bound.
    #[strum(to_string = "within bound")]
    WithinBound,
    /// The trace is complete, and is one that this system could leave.
    #[strum(to_string = "sound trace")]
    SoundTrace,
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
    /// Whether an overrun brought it about.
    pub after_overrun: bool,
}

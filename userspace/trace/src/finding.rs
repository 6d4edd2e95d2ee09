//! What bears on a verdict besides the schedule. Tasks, locks and resources are given by name.

use frap_model::Duration;

use crate::{Exit, RealTimeThread};

/// One fact about a run or a measurement.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each variant's line explains its fields")]
pub enum Finding {
    /// A thread, lock or wait that no bound covers, in the words of the file's `[posix]` table.
    Omission(String),
    /// A thread ran under one of Linux's real-time policies, and was no task.
    UnboundedThread(RealTimeThread),
    /// A measured POSIX program had no real-time thread, perhaps since it `was_refused` the policy.
    NoRealTimeThread { was_refused: bool },
    /// A real-time thread only starts others and waits for their end, so it has no jobs.
    IdleThread { thread: String },
    /// A task waits for another thread in its cycle, so each of its wake-ups counts as a job.
    SplitCycle { task: String },
    /// A task's longest response was clearly longer than it had been `under_linux`.
    WorseThanLinux {
        task: String,
        response: Duration,
        under_linux: Duration,
    },
    /// A thread asked for a priority on a processor where the file has no vacant task with it.
    RefusedPriority { priority: u32, cpu: u8 },
    /// A task asked for a resource while it `held` one in which the file does not nest it.
    RefusedNesting {
        task: String,
        resource: String,
        held: String,
    },
    /// Any other call to frap failed.
    RefusedCall {
        task: String,
        call: Call,
        errno: i32,
    },
    /// The process `of` this task or thread, or else the program's first, ended badly.
    Death {
        of: Option<String>,
        exit: Option<Exit>,
    },
    /// A task stayed in a critical or non-preemptive section for the watchdog's `limit`.
    Watchdog { task: String, limit: Duration },
    /// A thread stopped being its task while it held a lock.
    LeftHolding { task: String, lock: String },
    /// No thread had become a task after so many seconds.
    NeverBegan { seconds: u64 },
    /// frap was told to stop.
    Interrupted { after: Duration },
    /// The trace breaks off where records were lost.
    RecordsLost { after: Duration, records: u64 },
    /// Records had no meaning.
    Unreadable { records: u64 },
    /// A task finished no job.
    NoJob { task: String },
    /// A task stopped `at` this time, after some `jobs` of those that there was `room` for. Either the
    /// program `went_on` until frap stopped it, or a pass `needs` more jobs, or this is only a remark.
    Stopped {
        task: String,
        jobs: u64,
        room: u64,
        at: Duration,
        went_on: bool,
        needs: Option<u64>,
    },
    /// A task kept working, but finished fewer jobs than a pass `needs`.
    TooFewJobs {
        task: String,
        jobs: u64,
        room: u64,
        needs: u64,
    },
    /// The trace lacks the job `before` the one that was due at this time.
    MissingJob { task: String, before: Duration },
    /// The trace has fewer of a synthetic job's requests than it makes.
    MissingRequests {
        task: String,
        job: u64,
        found: u64,
        declared: u64,
    },
    /// The trace has far less of a synthetic job's execution than it has.
    MissingExecution {
        task: String,
        job: u64,
        found: Duration,
        declared: Duration,
    },
    /// A task took none of its locks.
    NeverLocked { task: String },
    /// A task took some of its locks, but not this one.
    NeverTook { task: String, lock: String },
    /// Linux took a processor so many times.
    Intrusions { by: Intruder, count: u64 },
    /// No change of a chain's input was followed to its end.
    NoPath { chain: String },
    /// A measured task slept where no key of the file can allow for it.
    SleptInJob { task: String, times: u64 },
    /// A measured task waited for another thread in mid-job.
    AwaitedThread { task: String, times: u64 },
    /// The jobs of a measured task sleep for so long in so many pieces, which its file now says.
    Sleeps {
        task: String,
        length: Duration,
        pieces: u32,
    },
    /// So many jobs of a measured task came in one period, which its file now says.
    Bursts {
        task: String,
        jobs: u32,
        period: Duration,
    },
    /// A measured program opened a resource that its file lacked, perhaps for a known one that it `resembles`.
    NewResource {
        name: String,
        resembles: Option<String>,
    },
    /// A measured task made a request that its file lacked.
    NewRequest { task: String, resource: String },
    /// A measured task never made a request that its file has.
    UnseenRequest { task: String, resource: String },
}

/// A call to frap, with its resource if it has one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Call {
    /// Beginning a task.
    Begin,
    /// Ending a job.
    EndJob,
    /// Opening a resource.
    Open(String),
    /// Locking one.
    Lock(String),
    /// Waiting for one that may only be tried.
    Wait(String),
    /// Unlocking one.
    Unlock(String),
    /// Beginning or ending a non-preemptive stretch.
    Preempt,
    /// Any other.
    Other,
}

/// What can take a processor from its real-time tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Intruder {
    /// Linux's stop class.
    StopClass,
    /// Linux's own tasks, for a slice after they were kept waiting too long.
    Slice,
}

/// Findings by what they do to the verdict, each with the likeliest cause first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    /// What went wrong with the program.
    pub faults: Vec<Finding>,
    /// Why the run cannot be called a pass, though nothing went wrong.
    pub doubts: Vec<Finding>,
    /// What a reader should know, though it breaks none of the conditions.
    pub remarks: Vec<Finding>,
}

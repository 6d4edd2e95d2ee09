//! The one event type: what the kernel's trace and the simulator both produce.

use serde::{Deserialize, Serialize};

/// One step of a schedule.
///
/// A trace is a list of events in the order in which they happened. That order
/// is what counts: the times of different processors may differ slightly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// When it happened.
    pub time_ns: u64,
    /// The processor that it happened on.
    pub cpu: u32,
    /// The task's index in its system.
    pub task: u32,
    /// The number of the task's current job.
    pub job: u64,
    /// What happened.
    pub kind: EventKind,
}

/// What happened to a task. A `lock` is an index into the system's locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    /// A job became ready. After an overrun this directly follows the last
    /// job's `Completion`, and the task keeps running.
    Release {
        /// When the job was due; its response time counts from here.
        nominal_ns: u64,
    },
    /// The task got the processor.
    SwitchTo,
    /// The task lost the processor.
    SwitchAway,
    /// The job ended.
    Completion,
    /// The task asked for a lock, for the first time or after a `Cancel`.
    Request {
        /// The lock asked for.
        lock: u32,
    },
    /// The request left the queue, just before the task's `SwitchAway`.
    Cancel {
        /// The lock that had been asked for.
        lock: u32,
    },
    /// The task became the holder.
    Acquire {
        /// The lock taken.
        lock: u32,
    },
    /// The task gave the lock up.
    Unlock {
        /// The lock given up.
        lock: u32,
    },
    /// The task slept in mid-job, which the analysis does not model.
    Block,
    /// The task woke in mid-job.
    Resume,
    /// The task stopped being real-time. An open job counts only if it is late.
    Exit,
}

impl EventKind {
    /// The lock that the event is about, if any.
    pub fn lock(self) -> Option<u32> {
        match self {
            Self::Request { lock }
            | Self::Cancel { lock }
            | Self::Acquire { lock }
            | Self::Unlock { lock } => Some(lock),
            _ => None,
        }
    }
}

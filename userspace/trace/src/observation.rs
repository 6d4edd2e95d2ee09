//! What a real run shows besides its events.

use frap_model::{Duration, LockId, TaskId};

use crate::Event;

/// One step of a real run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Observation {
    /// A step of the schedule.
    Event(Event),
    /// Something about a task that no event can say.
    Sign {
        /// When it happened.
        time_ns: u64,
        /// The task's index in its system.
        task: TaskId,
        /// What happened.
        sign: Sign,
    },
}

/// What a task's program did. A `resource` is an index into the system's description.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    /// Interrupts took this much of the time for which the task has run since its last step.
    Interrupted(Duration),
    /// The task entered a resource of the lock that it holds.
    Enter {
        /// The resource.
        resource: u32,
    },
    /// The task left a resource.
    Exit {
        /// The resource.
        resource: u32,
    },
    /// The task made a system call to take or free the lock that it holds.
    LockCall,
    /// The task asked for a lock for which the system lists no request of it, and was refused.
    Unlisted {
        /// The lock.
        lock: LockId,
    },
    /// The task's current job is its thread's start-up, which is not held to the file.
    StartUp,
    /// Its current job is over, and has its thread's ending in it, which is not held to the file either.
    Ending,
    /// The task's request has run out of time or has met a signal, so the next cancellation is its own doing.
    GivesUp,
    /// The task begins a non-preemptive stretch.
    PreemptDisable,
    /// It ends that stretch.
    PreemptEnable,
    /// The task's jobs need not come every period.
    Sporadic,
    /// Linux is taking the task's processor, for its stop class or for a slice.
    Intrusion,
}

impl Observation {
    /// When it happened.
    pub fn time_ns(&self) -> u64 {
        match self {
            Self::Event(event) => event.time_ns,
            Self::Sign { time_ns, .. } => *time_ns,
        }
    }

    /// The task that it is about.
    pub fn task(&self) -> TaskId {
        match self {
            Self::Event(event) => event.task as TaskId,
            Self::Sign { task, .. } => *task,
        }
    }
}

//! The one event type: what the kernel's trace and the simulator both produce.

use std::io;

use frap_model::Duration;

/// One step of a schedule.
///
/// A trace is a list of events in the order in which they happened. That order
/// is what counts: the times of different processors may differ slightly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

/// What happened to a task. A `lock` is an index into the system's locks, and a `resource` one into
/// its description's resources.
///
/// The kinds up to `Exit` make the [schedule](Self::is_of_schedule). Only a real run has the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    /// The task slept in mid-job.
    Block,
    /// The task woke in mid-job.
    Resume,
    /// The task stopped being real-time. An open job counts only if it is late.
    Exit,
    /// Interrupts took this much of the time for which the task has run since its last event.
    Interrupted(Duration),
    /// The task entered a resource of the lock that it holds.
    Enter {
        /// The resource.
        resource: u32,
    },
    /// The task left a resource, and still holds its lock.
    Leave {
        /// The resource.
        resource: u32,
    },
    /// The task made a system call to take or free the lock that it holds.
    LockCall,
    /// The task asked for a lock for which the system lists no request of it, and was refused.
    Unlisted {
        /// The lock.
        lock: u32,
    },
    /// The task's current job is its thread's start-up, which is not held to the file.
    StartUp,
    /// Its current job has its thread's shutdown in it, and is not held to the file either.
    ShutDown,
    /// The task's request has run out of time or has met a signal, so the next `Cancel` is its own doing.
    GiveUp,
    /// The task begins a non-preemptive stretch.
    PreemptDisable,
    /// It ends that stretch.
    PreemptEnable,
    /// The task's jobs need not come every period.
    Sporadic,
    /// The task's next `Block` lasts until another thread ends it, so its length says nothing of the next.
    AwaitsThread,
    /// The processor that the task is about to get has a thread of Linux on it.
    Displaces {
        /// The start of the thread's name, filled up with zeros.
        thread: [u8; 8],
    },
    /// Linux is taking the task's processor, for its stop class or for a slice.
    Intrusion,
    /// The task has `after`, and its program has woken it for the job that was just released.
    Woken {
        /// How many of its predecessor's jobs have come since its last job. It should be one.
        jobs: u32,
        /// How long after the end of the last of those it woke.
        lag: Duration,
    },
}

impl EventKind {
    /// The lock that a step of the schedule is about, if any.
    pub fn lock(self) -> Option<u32> {
        let (Self::Request { lock }
        | Self::Cancel { lock }
        | Self::Acquire { lock }
        | Self::Unlock { lock }) = self
        else {
            return None;
        };
        Some(lock)
    }

    /// Whether it changes which job runs, or who holds or waits for a lock.
    pub fn is_of_schedule(self) -> bool {
        match self {
            Self::Release { .. }
            | Self::SwitchTo
            | Self::SwitchAway
            | Self::Completion
            | Self::Request { .. }
            | Self::Cancel { .. }
            | Self::Acquire { .. }
            | Self::Unlock { .. }
            | Self::Block
            | Self::Resume
            | Self::Exit => true,
            Self::Interrupted(_)
            | Self::Enter { .. }
            | Self::Leave { .. }
            | Self::LockCall
            | Self::Unlisted { .. }
            | Self::StartUp
            | Self::ShutDown
            | Self::GiveUp
            | Self::PreemptDisable
            | Self::PreemptEnable
            | Self::Sporadic
            | Self::AwaitsThread
            | Self::Displaces { .. }
            | Self::Intrusion
            | Self::Woken { .. } => false,
        }
    }
}

/// A trace that can be read more than once, though it may be too long to keep in memory.
pub trait Events {
    /// Gives each event to `take`, in order.
    fn replay(&self, take: &mut dyn FnMut(&Event)) -> io::Result<()>;
}

impl Events for Vec<Event> {
    fn replay(&self, take: &mut dyn FnMut(&Event)) -> io::Result<()> {
        self.iter().for_each(take);
        Ok(())
    }
}

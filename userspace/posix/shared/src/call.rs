//! The kinds of call in which a thread can wait, and what links such a call to the one that ends it.

use serde::{Deserialize, Serialize};

/// A kind of call that can wait. Its name is what a file's `waits` has.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
)]
#[strum(serialize_all = "snake_case")]
#[expect(missing_docs, reason = "`Call::object` says it")]
pub enum Call {
    Sleep,
    Yield,
    Timer,
    Poll,
    Read,
    Write,
    Ioctl,
    Queue,
    Signal,
    Condition,
    Semaphore,
    Mutex,
    SpinLock,
    ReadWriteLock,
    Futex,
    Barrier,
    Join,
    SystemVSemaphore,
    FileLock,
}

impl Call {
    /// Whether it lasts until another thread has done something, unless it times out.
    pub fn awaits_a_thread(self) -> bool {
        self >= Self::Condition
    }

    /// Whether it may be the wait for a lock that frap cannot take over.
    pub fn may_be_a_lock(self) -> bool {
        [Self::Futex, Self::SystemVSemaphore, Self::FileLock].contains(&self)
    }

    /// What it waits for, to follow "waits for".
    pub fn object(self) -> &'static str {
        match self {
            Self::Sleep => "a time",
            Self::Yield => "its next period",
            Self::Timer => "a timer",
            Self::Poll | Self::Read => "input",
            Self::Write => "output",
            Self::Ioctl => "a device",
            Self::Queue => "a message queue",
            Self::Signal => "a signal",
            Self::Condition => "a condition variable",
            Self::Semaphore => "a semaphore",
            Self::Mutex => "a mutex",
            Self::SpinLock => "a spin lock",
            Self::ReadWriteLock => "a read-write lock",
            Self::Futex => "a futex",
            Self::Barrier => "a barrier",
            Self::Join => "the end of a thread or a process",
            Self::SystemVSemaphore => "a System V semaphore",
            Self::FileLock => "a file lock",
        }
    }
}

/// The way by which one thread wakes another, as far as each of them can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Channel {
    /// None that is known.
    Unknown,
    /// A futex, or an object of the C library, at this address.
    Memory(u64),
    /// A pipe or a queue, which has this number at both ends.
    Numbered(u64),
    /// A socket, whose other end has another number.
    Socket,
    /// An `eventfd`, all of which have the same number.
    Counter,
    /// Any of several descriptors.
    Descriptors,
    /// A signal for the thread with this id or, with 0, for a whole process.
    Signal(i32),
}

/// When a wait is to end, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Due {
    /// On the monotonic clock.
    pub time: u64,
    /// How long the wait is, if the thread gave that and no time to wake at.
    pub length: Option<u64>,
}

impl Due {
    /// Whether a wait that ended at `time` was cut short. A due time that was given on another clock is
    /// a little late.
    pub fn is_after(self, time: u64) -> bool {
        const CONVERSION_ERROR: u64 = 5_000;
        self.time > time.saturating_add(CONVERSION_ERROR)
    }
}

//! What a thread does, one step at a time.

use frap_posix::{Call, Channel, Due, Scheduling};

pub(crate) type ThreadId = u16;
pub(crate) type LockId = usize;
/// The index of a place in the program's code.
pub(crate) type Caller = usize;

/// One thing that a thread did. `own` is the processor time that it has had.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Created,
    Scheduled(Scheduling),
    /// Only the outermost hold of a recursive lock is a step.
    Locked {
        own: u64,
        lock: LockId,
        tried: bool,
    },
    Refused {
        own: u64,
        lock: LockId,
        tried: bool,
    },
    Unlocked {
        own: u64,
        lock: LockId,
    },
    /// It makes a call that may sleep, other than for a lock.
    Waits {
        wait: Wait,
        real_time: bool,
    },
    Returned {
        time: u64,
        sleeps: u32,
    },
    Wakes {
        time: u64,
        channel: Channel,
    },
    Ended,
}

/// A kind of call with its caller, which is unknown for code that is in no file.
pub(crate) type Site = (Call, Option<Caller>);

/// A call that may have slept. Times are nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wait {
    /// Its place among all of its thread's waits.
    pub(crate) ordinal: u64,
    pub(crate) site: Site,
    pub(crate) channel: Channel,
    pub(crate) due: Option<Due>,
    /// The thread's processor time at its start, and its sleeps so far that no call explains.
    pub(crate) own: u64,
    pub(crate) unexplained: u64,
    pub(crate) start: u64,
    /// `None` if it never returned.
    pub(crate) end: Option<u64>,
    pub(crate) sleeps: u32,
    /// The thread that ended it, and when.
    pub(crate) waker: Option<(ThreadId, u64)>,
}

impl Wait {
    /// One that has just begun, and has no due time.
    pub(crate) fn new(site: Site, channel: Channel, own: u64, start: u64) -> Self {
        Self {
            ordinal: 0,
            site,
            channel,
            due: None,
            own,
            unexplained: 0,
            start,
            end: None,
            sleeps: 0,
            waker: None,
        }
    }

    pub(crate) fn slept(&self) -> bool {
        self.sleeps > 0
    }

    /// How often it can sleep. Linux also wakes a socket's reader when its peer takes what it has sent.
    pub(crate) fn pieces(&self) -> u32 {
        self.sleeps.max(self.usual_pieces())
    }

    fn usual_pieces(&self) -> u32 {
        1 + u32::from(self.channel == Channel::Socket)
    }

    /// For how long at most, and how often, it slept again once its event had come. Under `PREEMPT_RT`, a
    /// thread that preempts its waker then waits for the lock that the waker holds.
    pub(crate) fn sleeps_after_event(&self) -> Option<(u64, u32)> {
        // A wait for a thread sleeps again for its mutex, or when another waiter was first.
        let again = self.sleeps > self.usual_pieces() && !self.site.0.awaits_a_thread();
        let length = self.end? - self.ready()?;
        (again && length > 0).then(|| (length, self.sleeps - 1))
    }

    /// Whether it lasted until its due time.
    pub(crate) fn timed_out(&self) -> bool {
        let is_yield = self.site.0 == Call::Yield;
        self.due
            .zip(self.end)
            .is_some_and(|(due, end)| is_yield || !due.is_after(end))
    }

    /// When the thread became ready again. It may have been preempted from then until the call returned.
    pub(crate) fn ready(&self) -> Option<u64> {
        let due = self
            .due
            .filter(|_| self.slept() && self.timed_out())
            .map(|due| due.time);
        let known = self.waker.map(|(_, time)| time).or(due);
        self.end
            .map(|end| known.map_or(end, |time| time.max(self.start).min(end)))
    }

    pub(crate) fn asleep(&self) -> u64 {
        self.ready()
            .filter(|_| self.slept())
            .map_or(0, |ready| ready.saturating_sub(self.start))
    }
}

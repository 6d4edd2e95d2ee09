// SPDX-License-Identifier: GPL-2.0

//! Telling a waiter that its turn may have come.

use crate::partition::partition;
use crate::shared::{Contest, Lock};
use crate::sys::cpu::{self, CacheLine};
use crate::sys::spinlock::InterruptsOff;
use crate::thread::{Seat, Thread};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A spinner polls its processor's counter. A change is only a hint: the queue's lock orders the rest.
static DOORBELLS: [CacheLine<AtomicU32>; cpu::MOST] =
    [const { CacheLine(AtomicU32::new(0)) }; cpu::MOST];

#[inline(always)]
pub(super) fn ring(cpu: usize) {
    DOORBELLS[cpu].0.fetch_add(1, Relaxed);
}

/// A processor's doorbell, as it was under the queue's lock.
#[derive(Clone, Copy)]
pub(super) struct Listener {
    cpu: usize,
    bell: &'static AtomicU32,
    rings: u32,
}

impl Listener {
    #[inline(always)]
    pub(super) fn on(cpu: usize) -> Self {
        let bell = &DOORBELLS[cpu].0;
        let rings = bell.load(Relaxed);
        Self { cpu, bell, rings }
    }

    /// Spins until the bell rings or the lock is left to this waiter, and returns true, or until the
    /// waiter `must_stop`.
    #[inline(always)]
    pub(super) fn wait(self, lock: &Lock, must_stop: impl Fn() -> bool) -> bool {
        loop {
            if must_stop() {
                return false;
            }
            cpu::relax();
            if lock.is_left_to(self.cpu) || self.bell.load(Relaxed) != self.rings {
                return true;
            }
        }
    }
}

/// A waiter whose turn has come, and which cannot be relied on to notice.
#[must_use = "it may never get the lock otherwise"]
#[derive(Clone, Copy)]
pub(super) enum Heir {
    None,
    Sleeper(Seat),
    /// It keeps its place when it is preempted, so it must be granted the lock.
    Persistent(Seat),
}

impl Heir {
    /// Ends each step that frees the lock or takes a waiter out. An idle lock goes back to user space.
    #[inline(always)]
    pub(super) fn of(lock: &Lock, contest: &mut Contest) -> Self {
        if let Some(word) = lock.word() {
            contest.custody.hand_back(word, &contest.queue);
        }
        lock.publish_first_waiter(contest);
        let queue = &contest.queue;
        match queue.sleeper_on_offer() {
            Some(seat) => Self::Sleeper(seat.into()),
            None if lock.discipline.is_persistent() => {
                (queue.spinner_on_offer()).map_or(Self::None, |seat| Self::Persistent(seat.into()))
            }
            None => Self::None,
        }
    }

    /// The caller must have let go of the queue and of every partition. If the waiter has left its
    /// seat since, the next thread there is told in vain, which does no harm.
    #[inline(always)]
    pub(super) fn tell(self, off: InterruptsOff<'_>) {
        #[cold]
        fn tell(off: InterruptsOff<'_>, seat: Seat, by: fn(&Thread)) {
            partition(off, seat.cpu).thread(seat.slot).map(by);
        }
        match self {
            Self::None => {}
            Self::Sleeper(seat) => tell(off, seat, Thread::wake_soon),
            Self::Persistent(seat) => tell(off, seat, Thread::attend_soon),
        }
    }
}

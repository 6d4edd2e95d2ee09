// SPDX-License-Identifier: GPL-2.0

//! Handing a lock on: telling a waiter that its turn may have come.

use crate::partition::partition;
use crate::shared::{Contention, Lock};
use crate::sys::cpu::{self, CacheLine};
use crate::sys::spinlock::InterruptsOff;
use crate::thread::{Location, Thread};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A spinner polls its processor's counter. A change is only a hint: the queue's lock orders the rest.
static NOTIFICATIONS: [CacheLine<AtomicU32>; cpu::MAX] =
    [const { CacheLine(AtomicU32::new(0)) }; cpu::MAX];

#[inline(always)]
pub(super) fn notify(cpu: usize) {
    NOTIFICATIONS[cpu].0.fetch_add(1, Relaxed);
}

/// A processor's count of notifications, as it was under the queue's lock.
#[derive(Clone, Copy)]
pub(super) struct Poller {
    cpu: usize,
    counter: &'static AtomicU32,
    seen: u32,
}

impl Poller {
    #[inline(always)]
    pub(super) fn on(cpu: usize) -> Self {
        let counter = &NOTIFICATIONS[cpu].0;
        let seen = counter.load(Relaxed);
        Self { cpu, counter, seen }
    }

    /// Spins until a notification comes or the lock is left to this waiter, and returns true, or
    /// until the waiter `must_stop`.
    #[inline(always)]
    pub(super) fn wait(self, lock: &Lock, must_stop: impl Fn() -> bool) -> bool {
        loop {
            if must_stop() {
                return false;
            }
            cpu::relax();
            if lock.is_left_to(self.cpu) || self.counter.load(Relaxed) != self.seen {
                return true;
            }
        }
    }
}

/// A waiter whose turn has come, and which cannot be relied on to notice.
#[must_use = "it may never get the lock otherwise"]
#[derive(Clone, Copy)]
pub(super) enum NextWaiter {
    None,
    Sleeper(Location),
    /// It keeps its place when it is preempted, so it must be granted the lock.
    Persistent(Location),
}

impl NextWaiter {
    /// Ends each step that frees the lock or takes a waiter out. An idle lock goes back to user space.
    #[inline(always)]
    pub(super) fn of(lock: &Lock, contention: &mut Contention) -> Self {
        if let Some(word) = lock.word() {
            contention
                .word_state
                .leave_slow_path(word, &contention.queue);
        }
        lock.publish_first_waiter(contention);
        let queue = &contention.queue;
        match queue.sleeper_to_wake() {
            Some(location) => Self::Sleeper(location.into()),
            None if lock.discipline.is_persistent() => (queue.spinner_to_grant())
                .map_or(Self::None, |location| Self::Persistent(location.into())),
            None => Self::None,
        }
    }

    /// The caller must have let go of the queue and of every partition. If the waiter has left its
    /// slot since, the next thread there is woken in vain, which does no harm.
    #[inline(always)]
    pub(super) fn wake(self, off: InterruptsOff<'_>) {
        #[cold]
        fn wake(off: InterruptsOff<'_>, location: Location, by: fn(&Thread)) {
            partition(off, location.cpu).thread(location.slot).map(by);
        }
        match self {
            Self::None => {}
            Self::Sleeper(location) => wake(off, location, Thread::wake_soon),
            Self::Persistent(location) => wake(off, location, Thread::update_soon),
        }
    }
}

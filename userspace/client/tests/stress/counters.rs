//! What all the processes share: the check of mutual exclusion, and counts of what happened.

use frap_uapi::sched;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::SeqCst};

use crate::support::LITMUS_LOCK_TYPES;
use crate::{LITMUS_LOCKS, LOCKS};

#[derive(Default)]
pub struct Counters {
    /// For each spin lock and then each of LITMUS^RT's own, the process in its critical section.
    pub inside: [AtomicI32; LOCKS as usize + LITMUS_LOCKS],
    /// For each of LITMUS^RT's types.
    pub litmus_sections: [AtomicU64; LITMUS_LOCK_TYPES.len()],
    /// Of holders under MrsP.
    pub moves: AtomicU64,
    pub overlaps: AtomicU64,
    pub calls: AtomicU64,
    pub sections: AtomicU64,
    pub dead_holders: AtomicU64,
    pub cancellations: AtomicU64,
    pub signals: AtomicU64,
    pub tracer_stops: AtomicU64,
    pub overwrites: AtomicU64,
    pub watchdog_kills: AtomicU64,
}

impl Counters {
    /// Does `work` as the holder of `lock`, who was `told` or not that the last one died.
    pub fn section(&self, lock: u32, told: bool, work: impl FnOnce()) {
        self.hold(lock as usize, told, work);
        self.dead_holders.fetch_add(told.into(), SeqCst);
        self.sections.fetch_add(1, SeqCst);
    }

    /// Likewise for one of LITMUS^RT's locks, which never tell of a death.
    pub fn litmus_section(&self, index: usize, work: impl FnOnce()) {
        self.hold(LOCKS as usize + index, true, work);
        self.litmus_sections[index % LITMUS_LOCK_TYPES.len()].fetch_add(1, SeqCst);
    }

    fn hold(&self, index: usize, last_may_have_died: bool, work: impl FnOnce()) {
        let (inside, me) = (&self.inside[index], sched::tid());
        let found = inside.swap(me, SeqCst);
        work();
        let overlapped = (found != 0 && !last_may_have_died) | (inside.swap(0, SeqCst) != me);
        self.overlaps.fetch_add(overlapped.into(), SeqCst);
    }
}

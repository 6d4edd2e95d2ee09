//! What all the processes share: the check of mutual exclusion, and counts of what happened.

use frap_client::calls;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::SeqCst};

use crate::LOCKS;

#[derive(Default)]
pub struct Tally {
    /// For each lock, the process in its critical section.
    pub inside: [AtomicI32; LOCKS as usize],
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

impl Tally {
    /// Does `work` as the holder of `lock`, who was `told` or not that the last one died.
    pub fn section(&self, lock: u32, told: bool, work: impl FnOnce()) {
        let (inside, me) = (&self.inside[lock as usize], calls::tid());
        let found = inside.swap(me, SeqCst);
        work();
        let overlapped = (found != 0 && !told) | (inside.swap(0, SeqCst) != me);
        self.overlaps.fetch_add(overlapped.into(), SeqCst);
        self.dead_holders.fetch_add(told.into(), SeqCst);
        self.sections.fetch_add(1, SeqCst);
    }
}

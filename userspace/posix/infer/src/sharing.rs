//! The second reading: which locks can delay a job.

use crate::step::{LockId, Step, ThreadId};
use frap_posix::Call;
use std::collections::{BTreeMap, BTreeSet};

/// Knows whether any thread with jobs lives. A section at another time can delay no job, and a run
/// leaves it to the C library.
#[derive(Clone)]
pub(crate) struct Window {
    with_jobs: BTreeSet<ThreadId>,
    live: BTreeSet<ThreadId>,
}

impl Window {
    pub(crate) fn new(with_jobs: BTreeSet<ThreadId>) -> Self {
        Self {
            with_jobs,
            live: BTreeSet::new(),
        }
    }

    /// Takes the next step, and says whether it falls in that time.
    pub(crate) fn covers(&mut self, thread: ThreadId, step: Step) -> bool {
        match step {
            Step::Created if self.with_jobs.contains(&thread) => _ = self.live.insert(thread),
            Step::Ended => _ = self.live.remove(&thread),
            _ => {}
        }
        !self.live.is_empty()
    }
}

pub(crate) struct Sharing {
    window: Window,
    /// For each thread with jobs, how many waits are still to come before its first.
    waits_to_loop: BTreeMap<ThreadId, u64>,
    users: BTreeMap<LockId, BTreeSet<ThreadId>>,
    in_jobs: BTreeSet<LockId>,
    /// Each lock, with one that was taken while it was held.
    nested: BTreeSet<(LockId, LockId)>,
    /// The locks that each thread has waited for, or has tried again and again.
    pub(crate) awaited: BTreeSet<(ThreadId, LockId)>,
    last_refused: BTreeMap<ThreadId, LockId>,
    /// Each lock, with the calls in which a thread slept while it held that, or could have for another.
    pub(crate) waits_inside: BTreeSet<(LockId, ThreadId, Call)>,
    last_calls: BTreeMap<ThreadId, Call>,
}

impl Sharing {
    /// `first_waits` has each thread with jobs, and the ordinal of the wait before the first.
    pub(crate) fn new(window: Window, first_waits: impl Iterator<Item = (ThreadId, u64)>) -> Self {
        Self {
            window,
            waits_to_loop: first_waits
                .map(|(thread, ordinal)| (thread, ordinal + 1))
                .collect(),
            users: BTreeMap::new(),
            in_jobs: BTreeSet::new(),
            nested: BTreeSet::new(),
            awaited: BTreeSet::new(),
            last_refused: BTreeMap::new(),
            waits_inside: BTreeSet::new(),
            last_calls: BTreeMap::new(),
        }
    }

    pub(crate) fn take(&mut self, thread: ThreadId, step: Step, held: &[LockId]) {
        if !self.window.covers(thread, step) {
            return;
        }
        let mut wait_inside = |call| {
            self.waits_inside
                .extend(held.iter().map(|&lock| (lock, thread, call)))
        };
        match step {
            Step::Locked { lock, tried, .. } | Step::Refused { lock, tried, .. } => {
                self.users.entry(lock).or_default().insert(thread);
                self.in_jobs
                    .extend((self.waits_to_loop.get(&thread) == Some(&0)).then_some(lock));
                self.nested.extend(held.iter().map(|&outer| (outer, lock)));
                let spins = self.last_refused.remove(&thread) == Some(lock);
                self.awaited
                    .extend((!tried || spins).then_some((thread, lock)));
                self.last_refused
                    .extend(matches!(step, Step::Refused { .. }).then_some((thread, lock)));
            }
            Step::Waits { wait, .. } => {
                if wait.site.0.awaits_a_thread() {
                    wait_inside(wait.site.0);
                }
                self.last_calls.insert(thread, wait.site.0);
                self.last_refused.remove(&thread);
                self.waits_to_loop
                    .entry(thread)
                    .and_modify(|left| *left = left.saturating_sub(1));
            }
            Step::Returned { sleeps: 1.., .. } => self
                .last_calls
                .get(&thread)
                .copied()
                .into_iter()
                .for_each(wait_inside),
            _ => {}
        }
    }

    pub(crate) fn users(&self, lock: LockId) -> impl Iterator<Item = ThreadId> {
        self.users.get(&lock).into_iter().flatten().copied()
    }

    /// The locks that a job shares with another thread, and the shared ones that anybody takes
    /// while holding one of those.
    pub(crate) fn that_delay_jobs(&self) -> BTreeSet<LockId> {
        let is_shared = |lock: &LockId| self.users(*lock).count() > 1;
        let mut unread: Vec<_> = self.in_jobs.iter().copied().filter(is_shared).collect();
        let mut found = BTreeSet::new();
        while let Some(outer) = unread.pop() {
            if found.insert(outer) {
                let inner = self.nested.range((outer, 0)..=(outer, LockId::MAX));
                unread.extend(inner.map(|pair| pair.1).filter(is_shared));
            }
        }
        found
    }
}

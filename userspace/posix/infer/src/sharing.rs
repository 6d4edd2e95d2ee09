//! The second reading: which mutexes can delay a job.

use crate::replay::{MutexId, Step, ThreadId};
use frap_posix::ForeignLock;
use std::collections::{BTreeMap, BTreeSet};

/// Knows whether any periodic thread lives. A section at another time can delay no job, and a run
/// leaves it to the C library.
#[derive(Clone)]
pub(crate) struct Window {
    periodic: BTreeSet<ThreadId>,
    live: BTreeSet<ThreadId>,
}

impl Window {
    pub(crate) fn new(periodic: BTreeSet<ThreadId>) -> Self {
        Self {
            periodic,
            live: BTreeSet::new(),
        }
    }

    /// Takes the next step, and says whether it falls in that time.
    pub(crate) fn covers(&mut self, thread: ThreadId, step: Step) -> bool {
        match step {
            Step::Created if self.periodic.contains(&thread) => _ = self.live.insert(thread),
            Step::Ended => _ = self.live.remove(&thread),
            _ => {}
        }
        !self.live.is_empty()
    }
}

pub(crate) struct Sharing {
    window: Window,
    /// The periodic threads that have begun their loops.
    looping: BTreeSet<ThreadId>,
    users: BTreeMap<MutexId, BTreeSet<ThreadId>>,
    in_jobs: BTreeSet<MutexId>,
    /// Each mutex, with one that was taken while it was held.
    nested: BTreeSet<(MutexId, MutexId)>,
    pub(crate) slept_holding: BTreeSet<(ThreadId, MutexId)>,
    /// Each mutex, with the other locks that a thread asked for while it held that.
    pub(crate) foreign_inside: BTreeSet<(MutexId, ThreadId, ForeignLock)>,
}

impl Sharing {
    pub(crate) fn new(window: Window) -> Self {
        Self {
            window,
            looping: BTreeSet::new(),
            users: BTreeMap::new(),
            in_jobs: BTreeSet::new(),
            nested: BTreeSet::new(),
            slept_holding: BTreeSet::new(),
            foreign_inside: BTreeSet::new(),
        }
    }

    pub(crate) fn take(&mut self, thread: ThreadId, step: Step, held: &[MutexId]) {
        if !self.window.covers(thread, step) {
            return;
        }
        match step {
            Step::Locked { mutex, .. } | Step::Refused { mutex, .. } => {
                self.users.entry(mutex).or_default().insert(thread);
                self.in_jobs
                    .extend(self.looping.contains(&thread).then_some(mutex));
                self.nested.extend(held.iter().map(|&outer| (outer, mutex)));
            }
            Step::Asks(kind) => {
                (self.foreign_inside).extend(held.iter().map(|&mutex| (mutex, thread, kind)));
            }
            Step::Waits { .. } | Step::Sleeps => {
                self.slept_holding
                    .extend(held.iter().map(|&mutex| (thread, mutex)));
                if matches!(step, Step::Waits { .. }) && self.window.periodic.contains(&thread) {
                    self.looping.insert(thread);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn users(&self, mutex: MutexId) -> impl Iterator<Item = ThreadId> {
        self.users.get(&mutex).into_iter().flatten().copied()
    }

    /// The mutexes that a job shares with another thread, and the shared ones that anybody takes
    /// while holding one of those.
    pub(crate) fn that_delay_jobs(&self) -> BTreeSet<MutexId> {
        let is_shared = |mutex: &MutexId| self.users(*mutex).count() > 1;
        let mut unread: Vec<_> = self.in_jobs.iter().copied().filter(is_shared).collect();
        let mut found = BTreeSet::new();
        while let Some(outer) = unread.pop() {
            if found.insert(outer) {
                let inner = self.nested.range((outer, 0)..=(outer, MutexId::MAX));
                unread.extend(inner.map(|pair| pair.1).filter(is_shared));
            }
        }
        found
    }
}

// SPDX-License-Identifier: GPL-2.0

//! One lock: who holds it, who waits, and the word by which user space takes it.

use crate::protocol::persistent::{Discipline, Help};
use crate::protocol::word::{Custody, SLOW, VACATED};
use crate::protocol::{self, Access, Entry, Line, LockQueue, Place, Priority, Refusal};
use crate::sys::page::{Mapping, SharedPage};
use crate::sys::spinlock::{spinlock, SpinLock};
use crate::uapi;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// The global table.
pub(crate) struct Table {
    pub(crate) rows: protocol::Table<KVVec<Entry>>,
    pub(crate) discipline: Discipline,
}

/// # Invariants
///
/// - The queue has a capacity of one for each thread that can ask for the lock.
/// - `first_waiter` is written only under `contest`.
/// - A system's lock is `Granted` exactly if its discipline is persistent.
pub(crate) struct Lock {
    pub(crate) id: u32,
    pub(crate) discipline: Discipline,
    kind: Kind,
    pub(crate) contest: SpinLock<Contest>,
    /// The processor of the first waiter, which is the one that watches the word.
    first_waiter: AtomicUsize,
}

enum Kind {
    /// Named by a file. The global table cannot change while such a lock is open.
    OfFile(Option<Arc<Table>>),
    /// Its word has a page to itself, so that only the lock's users can overwrite it.
    OfSystem(SharedPage),
    /// A system's lock that is granted to waiters which may not be running. Only the kernel can do
    /// that, so the word always sends its users there.
    Granted(SharedPage),
}

pub(crate) struct Contest {
    pub(crate) queue: LockQueue<KVec<Place>>,
    pub(crate) custody: Custody,
    /// The unadopted holder's count of [looks](super::Role::looks) when others began to wait for it.
    pub(crate) found_at_look: u32,
    pub(crate) help: Help,
}

impl Line for KVec<Place> {
    #[inline(always)]
    fn all(&self) -> &[Place] {
        self
    }

    #[inline(always)]
    fn all_mut(&mut self) -> &mut [Place] {
        self
    }
}

impl Lock {
    pub(crate) fn of_file(id: u32, table: Option<Arc<Table>>) -> Result<Arc<Self>> {
        let global = table.as_ref().filter(|table| !table.rows.is_local(id));
        let discipline = global.map(|table| table.discipline).unwrap_or_default();
        Self::new(id, discipline, Kind::OfFile(table))
    }

    pub(crate) fn of_system(id: u32, discipline: Discipline) -> Result<Arc<Self>> {
        let page = SharedPage::zeroed()?;
        if !discipline.is_persistent() {
            return Self::new(id, discipline, Kind::OfSystem(page));
        }
        page.words()[0].store(SLOW, Relaxed);
        Self::new(id, discipline, Kind::Granted(page))
    }

    fn new(id: u32, discipline: Discipline, kind: Kind) -> Result<Arc<Self>> {
        let contest = Contest {
            queue: LockQueue::within(KVec::new()),
            custody: Custody::default(),
            found_at_look: 0,
            help: Help::default(),
        };
        let contest = spinlock!("frap_lock", contest);
        let first_waiter = AtomicUsize::new(usize::MAX);
        let lock = Self {
            id,
            discipline,
            kind,
            contest,
            first_waiter,
        };
        Ok(Arc::new(lock, GFP_KERNEL_ACCOUNT)?)
    }

    /// Makes sure that this many threads can wait, so that waiting never allocates.
    pub(crate) fn make_room(&self, waiters: usize) -> Result {
        if self.contest.lock().queue.room() < waiters {
            let room = waiters.next_power_of_two();
            let line = KVec::from_elem(Place::VACANT, room, GFP_KERNEL_ACCOUNT)?;
            let shorter = self.contest.lock().queue.enlarge(line);
            drop(shorter);
        }
        Ok(())
    }

    /// The word, if the lock can be taken in user space.
    #[inline(always)]
    pub(crate) fn word(&self) -> Option<&AtomicU64> {
        match &self.kind {
            Kind::OfSystem(page) => Some(&page.words()[0]),
            _ => None,
        }
    }

    /// Follows each step that changes who waits.
    #[inline(always)]
    pub(crate) fn publish_first_waiter(&self, contest: &Contest) {
        let first = contest.queue.waiters().next();
        self.first_waiter
            .store(first.unwrap_or(usize::MAX), Relaxed);
    }

    /// Whether the holder has unlocked in user space, and the waiter on `cpu` is next. Like a
    /// doorbell, this is only a hint.
    #[inline(always)]
    pub(crate) fn is_left_to(&self, cpu: usize) -> bool {
        self.first_waiter.load(Relaxed) == cpu
            && self
                .word()
                .is_some_and(|word| word.load(Relaxed) == VACATED)
    }

    pub(crate) fn is_of_a_system(&self) -> bool {
        !matches!(self.kind, Kind::OfFile(_))
    }

    pub(crate) fn map_word(&self, mapping: Mapping<'_>) -> Result {
        match &self.kind {
            Kind::OfFile(_) => Err(EINVAL),
            Kind::OfSystem(page) | Kind::Granted(page) => page.map_shared(mapping),
        }
    }

    /// How the global table lets a task with these parameters use the lock.
    #[inline(never)]
    pub(crate) fn access(&self, params: &uapi::litmus_task_params) -> Result<Access> {
        match &self.kind {
            Kind::OfFile(None) => Ok(Access::global(Priority::NON_PREEMPTIVE)),
            Kind::OfFile(Some(table)) => {
                let access = table.rows.access(self.id, params.cpu, params.priority);
                let access = access.map(|listed| self.discipline.access(listed));
                access.map_err(|refusal| match refusal {
                    Refusal::WrongCpu => EPERM,
                    Refusal::Unlisted => EACCES,
                })
            }
            _ => Err(EACCES),
        }
    }
}

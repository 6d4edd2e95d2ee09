// SPDX-License-Identifier: GPL-2.0

//! One lock: who holds it, who waits, and the word by which user space takes it.

use crate::protocol::persistent::{Discipline, Help};
use crate::protocol::word::{WordState, SLOW, VACATED};
use crate::protocol::{
    self, Access, Entry, LockQueue, Priority, QueueEntry, QueueStorage, Refusal,
};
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
/// - `first_waiter` is written only under `contention`.
/// - A system's lock is `Granted` exactly if its discipline is persistent.
pub(crate) struct Lock {
    pub(crate) id: u32,
    pub(crate) discipline: Discipline,
    backing: Backing,
    pub(crate) contention: SpinLock<Contention>,
    /// The processor of the first waiter, which is the one that watches the word.
    first_waiter: AtomicUsize,
}

enum Backing {
    /// Named by a file. The global table cannot change while such a lock is open.
    OfFile(Option<Arc<Table>>),
    /// Its word has a page to itself, so that only the lock's users can overwrite it.
    OfSystem(SharedPage),
    /// A system's lock that is granted to waiters which may not be running. Only the kernel can do
    /// that, so the word always sends its users there.
    Granted(SharedPage),
}

pub(crate) struct Contention {
    pub(crate) queue: LockQueue<KVec<QueueEntry>>,
    pub(crate) word_state: WordState,
    /// The unadopted holder's count of [ticks](super::SystemTask::ticks) when others began to wait
    /// for it.
    pub(crate) found_at_tick: u32,
    pub(crate) help: Help,
}

impl QueueStorage for KVec<QueueEntry> {
    #[inline(always)]
    fn entries(&self) -> &[QueueEntry] {
        self
    }

    #[inline(always)]
    fn entries_mut(&mut self) -> &mut [QueueEntry] {
        self
    }
}

impl Lock {
    pub(crate) fn of_file(id: u32, table: Option<Arc<Table>>) -> Result<Arc<Self>> {
        let global = table.as_ref().filter(|table| !table.rows.is_local(id));
        let discipline = global.map(|table| table.discipline).unwrap_or_default();
        Self::new(id, discipline, Backing::OfFile(table))
    }

    pub(crate) fn of_system(id: u32, discipline: Discipline) -> Result<Arc<Self>> {
        let page = SharedPage::zeroed()?;
        if !discipline.is_persistent() {
            return Self::new(id, discipline, Backing::OfSystem(page));
        }
        page.words()[0].store(SLOW, Relaxed);
        Self::new(id, discipline, Backing::Granted(page))
    }

    fn new(id: u32, discipline: Discipline, backing: Backing) -> Result<Arc<Self>> {
        let contention = Contention {
            queue: LockQueue::with_storage(KVec::new()),
            word_state: WordState::default(),
            found_at_tick: 0,
            help: Help::default(),
        };
        let contention = spinlock!("frap_lock", contention);
        let first_waiter = AtomicUsize::new(usize::MAX);
        let lock = Self {
            id,
            discipline,
            backing,
            contention,
            first_waiter,
        };
        Ok(Arc::new(lock, GFP_KERNEL_ACCOUNT)?)
    }

    /// Makes sure that this many threads can wait, so that waiting never allocates.
    pub(crate) fn reserve(&self, waiters: usize) -> Result {
        if self.contention.lock().queue.capacity() < waiters {
            let capacity = waiters.next_power_of_two();
            let storage = KVec::from_elem(QueueEntry::EMPTY, capacity, GFP_KERNEL_ACCOUNT)?;
            let shorter = self.contention.lock().queue.grow(storage);
            drop(shorter);
        }
        Ok(())
    }

    /// The word, if the lock can be taken in user space.
    #[inline(always)]
    pub(crate) fn word(&self) -> Option<&AtomicU64> {
        match &self.backing {
            Backing::OfSystem(page) => Some(&page.words()[0]),
            Backing::OfFile(_) | Backing::Granted(_) => None,
        }
    }

    /// Follows each step that changes who waits.
    #[inline(always)]
    pub(crate) fn publish_first_waiter(&self, contention: &Contention) {
        let first = contention.queue.waiters().next();
        self.first_waiter
            .store(first.unwrap_or(usize::MAX), Relaxed);
    }

    /// Whether the holder has unlocked in user space, and the waiter on `cpu` is next. Like a
    /// notification, this is only a hint.
    #[inline(always)]
    pub(crate) fn is_left_to(&self, cpu: usize) -> bool {
        self.first_waiter.load(Relaxed) == cpu
            && self
                .word()
                .is_some_and(|word| word.load(Relaxed) == VACATED)
    }

    pub(crate) fn is_of_a_system(&self) -> bool {
        !matches!(self.backing, Backing::OfFile(_))
    }

    pub(crate) fn map_word(&self, mapping: Mapping<'_>) -> Result {
        match &self.backing {
            Backing::OfFile(_) => Err(EINVAL),
            Backing::OfSystem(page) | Backing::Granted(page) => page.map_shared(mapping),
        }
    }

    /// How the global table lets a task with these parameters use the lock.
    #[inline(never)]
    pub(crate) fn access(&self, params: &uapi::litmus_task_params) -> Result<Access> {
        match &self.backing {
            Backing::OfFile(None) => Ok(Access::global(Priority::NON_PREEMPTIVE)),
            Backing::OfFile(Some(table)) => {
                let access = table.rows.access(self.id, params.cpu, params.priority);
                let access = access.map(|listed| self.discipline.access(listed));
                access.map_err(|refusal| match refusal {
                    Refusal::WrongCpu => EPERM,
                    Refusal::Unlisted => EACCES,
                })
            }
            Backing::OfSystem(_) | Backing::Granted(_) => Err(EACCES),
        }
    }
}

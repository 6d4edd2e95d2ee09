//! One lock's FIFO queue.
//!
//! An unlock does not make the next waiter the holder. It notifies the waiter's processor, through
//! a counter that the waiter polls, and the waiter takes the lock itself while it is running. So a
//! grant cannot race with a preemption: either the waiter got there first and is non-preemptive, or
//! it is cancelled and the next in line is notified.
//!
//! Waiters spin only while that can help. When the holder is suspended (asleep, stopped or outside
//! the policy) they sleep in their places, and so does any waiter behind one that sleeps.

use super::Slot;

/// The most processors that can share a lock.
pub const MAX_CPUS: usize = 256;

/// How a holder gave up a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReleaseCause {
    /// It finished its critical section.
    Unlocked,
    /// It died or lost its address space inside the critical section.
    Died,
}

/// What a new holder must know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Acquired {
    /// How the holder before it left.
    pub previous: ReleaseCause,
}

/// A task, by its processor and its slot there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskSlot {
    /// The processor's number.
    pub cpu: u8,
    /// The task's place on it.
    pub slot: Slot,
}

/// Room for one waiter in a [`LockQueue`].
#[derive(Clone, Copy, Debug)]
pub struct QueueEntry {
    location: TaskSlot,
    asleep: bool,
}

impl QueueEntry {
    /// What a queue's storage is filled with at first.
    pub const EMPTY: Self = Self {
        location: TaskSlot {
            cpu: 0,
            slot: Slot(0),
        },
        asleep: false,
    };
}

/// The storage of a [`LockQueue`]. It needs an entry for each task that can wait at one time.
pub trait QueueStorage {
    /// All its entries.
    fn entries(&self) -> &[QueueEntry];
    /// The same, to change.
    fn entries_mut(&mut self) -> &mut [QueueEntry];
}

impl<const CAPACITY: usize> QueueStorage for [QueueEntry; CAPACITY] {
    fn entries(&self) -> &[QueueEntry] {
        self
    }

    fn entries_mut(&mut self) -> &mut [QueueEntry] {
        self
    }
}

/// Whether a lock is held, and which tasks wait for it.
///
/// The default storage has one entry for each processor, which is enough if no holder is suspended.
///
/// # Invariants
///
/// - The first `waiting` entries of the storage are the waiters, in order of arrival.
/// - `sleeping` of them are asleep.
#[derive(Clone, Debug)]
pub struct LockQueue<S = [QueueEntry; MAX_CPUS]> {
    held: bool,
    holder_is_suspended: bool,
    previous: ReleaseCause,
    waiting: usize,
    sleeping: usize,
    storage: S,
}

impl Default for LockQueue {
    fn default() -> Self {
        Self::new()
    }
}

impl LockQueue {
    /// A free lock.
    pub const fn new() -> Self {
        Self::with_storage([QueueEntry::EMPTY; MAX_CPUS])
    }
}

impl<S: QueueStorage> LockQueue<S> {
    /// A free lock whose waiters are kept in `storage`.
    pub const fn with_storage(storage: S) -> Self {
        Self {
            held: false,
            holder_is_suspended: false,
            previous: ReleaseCause::Unlocked,
            waiting: 0,
            sleeping: 0,
            storage,
        }
    }

    /// How many tasks can wait.
    pub fn capacity(&self) -> usize {
        self.storage.entries().len()
    }

    /// Moves the waiters to `storage` if it is longer than the present one, and returns the other.
    pub fn grow(&mut self, mut storage: S) -> S {
        if storage.entries().len() <= self.capacity() {
            return storage;
        }
        storage.entries_mut()[..self.waiting].copy_from_slice(self.queued());
        core::mem::replace(&mut self.storage, storage)
    }

    /// Whether some task holds the lock.
    pub fn is_held(&self) -> bool {
        self.held
    }

    /// Whether the lock is free, and nobody waits for it.
    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        !self.held && self.waiting == 0
    }

    /// How the last holder left.
    pub fn previous(&self) -> ReleaseCause {
        self.previous
    }

    /// Whether the holder may unlock without the kernel: no waiter must then be woken, and no death
    /// is left to forget.
    #[inline(always)]
    pub fn needs_no_unlock_call(&self) -> bool {
        self.sleeping == 0 && self.previous == ReleaseCause::Unlocked
    }

    /// The waiting processors, first in line first.
    pub fn waiters(&self) -> impl Iterator<Item = usize> + '_ {
        self.queued().iter().map(|entry| entry.location.cpu.into())
    }

    /// The first waiter, if the lock is free and that waiter must be woken to take it.
    ///
    /// Ask after every step that frees the lock or takes a waiter out.
    #[inline(always)]
    pub fn sleeper_to_wake(&self) -> Option<TaskSlot> {
        let first = self.queued().first().filter(|_| !self.held)?;
        first.asleep.then_some(first.location)
    }

    /// The first waiter, if the lock is free and that waiter is not asleep.
    pub fn spinner_to_grant(&self) -> Option<TaskSlot> {
        let first = self.queued().first().filter(|_| !self.held)?;
        (!first.asleep).then_some(first.location)
    }

    /// The holder cannot run for now. The waiters are notified, so that they go to sleep.
    pub fn holder_suspends(&mut self, notify: impl FnMut(usize)) {
        self.holder_is_suspended = true;
        self.waiters().for_each(notify);
    }

    /// The holder can run again. Waiters that sleep do so until their turn.
    pub fn holder_resumes(&mut self) {
        self.holder_is_suspended = false;
    }

    /// Frees the lock and notifies the first waiter.
    ///
    /// A holder that still has a slot calls [`Processor::unlock`](super::Processor::unlock).
    #[inline(always)]
    pub fn release(&mut self, cause: ReleaseCause, notify: impl FnMut(usize)) {
        self.held = false;
        self.holder_is_suspended = false;
        self.previous = cause;
        self.notify_first(notify);
    }

    /// The lock turns out to have been taken without the queue.
    pub(super) fn mark_held(&mut self) {
        self.held = true;
    }

    /// Takes the lock if that overtakes nobody.
    #[inline(always)]
    pub(super) fn take_if_idle(&mut self) -> Option<Acquired> {
        self.is_idle().then(|| self.take())
    }

    #[inline(always)]
    pub(super) fn join(&mut self, location: TaskSlot) {
        if let Some(tail) = self.storage.entries_mut().get_mut(self.waiting) {
            *tail = QueueEntry {
                location,
                asleep: false,
            };
            self.waiting += 1;
        }
    }

    /// Takes the lock if it is free and this waiter is first.
    #[inline(always)]
    pub(super) fn take_if_first(&mut self, location: TaskSlot) -> Option<Acquired> {
        if self.held || self.queued().first()?.location != location {
            return None;
        }
        self.remove(0);
        Some(self.take())
    }

    /// Marks a waiter as asleep if spinning cannot help it, and returns whether it is.
    #[inline(always)]
    pub(super) fn must_sleep(&mut self, location: TaskSlot) -> bool {
        (self.holder_is_suspended || self.sleeping > 0) && self.put_to_sleep(location)
    }

    #[cold]
    fn put_to_sleep(&mut self, location: TaskSlot) -> bool {
        let Some(index) = self.index_of(location) else {
            return false;
        };
        let sleeps =
            self.holder_is_suspended || self.queued()[..=index].iter().any(|entry| entry.asleep);
        if sleeps && !core::mem::replace(&mut self.storage.entries_mut()[index].asleep, true) {
            self.sleeping += 1;
        }
        sleeps
    }

    pub(super) fn withdraw(&mut self, location: TaskSlot, notify: impl FnMut(usize)) {
        if let Some(index) = self.index_of(location) {
            self.remove(index);
            // This very waiter may have been the one that was told of a free lock.
            self.notify_first(notify);
        }
    }

    #[inline(always)]
    fn queued(&self) -> &[QueueEntry] {
        &self.storage.entries()[..self.waiting]
    }

    pub(super) fn index_of(&self, location: TaskSlot) -> Option<usize> {
        self.queued()
            .iter()
            .position(|entry| entry.location == location)
    }

    #[inline(always)]
    fn take(&mut self) -> Acquired {
        self.held = true;
        Acquired {
            previous: self.previous,
        }
    }

    #[inline(always)]
    fn notify_first(&self, mut notify: impl FnMut(usize)) {
        if let Some(first) = self.waiters().next().filter(|_| !self.held) {
            notify(first);
        }
    }

    #[inline(always)]
    fn remove(&mut self, index: usize) {
        let queued = &mut self.storage.entries_mut()[index..self.waiting];
        self.sleeping -= usize::from(queued[0].asleep);
        self.waiting -= 1;
        if queued.len() > 1 {
            queued.copy_within(1.., 0);
        }
    }
}

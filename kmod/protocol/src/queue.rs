//! One lock's FIFO queue.
//!
//! An unlock does not make the next waiter the holder. It offers the lock, by ringing the doorbell
//! that the waiter's processor polls, and the waiter takes the lock itself while it is running. So a
//! grant cannot race with a preemption: either the waiter got there first and is non-preemptive, or
//! it is cancelled and the offer goes on to the next in line.
//!
//! Waiters spin only while that can help. When the holder is away (asleep, stopped or outside the
//! policy) they sleep in their places, and so does any waiter behind one that sleeps.

use super::Slot;

/// The most processors that can share a lock.
pub const MAX_CPUS: usize = 256;

/// How a holder gave up a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parting {
    /// It finished its critical section.
    Unlocked,
    /// It died or lost its address space inside the critical section.
    Died,
}

/// What a new holder must know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Acquired {
    /// How the holder before it left.
    pub previous: Parting,
}

/// A task, by its processor and its slot there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Seat {
    /// The processor's number.
    pub cpu: u8,
    /// The task's place on it.
    pub slot: Slot,
}

impl Seat {
    /// The task in this slot of processor number `cpu`.
    pub const fn new(cpu: u8, slot: Slot) -> Self {
        Self { cpu, slot }
    }
}

/// Room for one waiter in a [`LockQueue`].
#[derive(Clone, Copy, Debug)]
pub struct Place {
    seat: Seat,
    asleep: bool,
}

impl Place {
    /// What a queue's storage is filled with at first.
    pub const VACANT: Self = Self {
        seat: Seat {
            cpu: 0,
            slot: Slot(0),
        },
        asleep: false,
    };
}

/// The storage of a [`LockQueue`]. It needs a place for each task that can wait at one time.
pub trait Line {
    /// All its places.
    fn all(&self) -> &[Place];
    /// The same, to change.
    fn all_mut(&mut self) -> &mut [Place];
}

impl<const ROOM: usize> Line for [Place; ROOM] {
    fn all(&self) -> &[Place] {
        self
    }

    fn all_mut(&mut self) -> &mut [Place] {
        self
    }
}

/// Whether a lock is held, and which tasks wait for it.
///
/// The default storage has one place for each processor, which is enough if no holder goes away.
///
/// # Invariants
///
/// - The first `waiting` entries of the storage are the waiters, in order of arrival.
/// - `sleeping` of them are asleep.
#[derive(Clone, Debug)]
pub struct LockQueue<L = [Place; MAX_CPUS]> {
    held: bool,
    holder_is_away: bool,
    previous: Parting,
    waiting: usize,
    sleeping: usize,
    line: L,
}

impl Default for LockQueue {
    fn default() -> Self {
        Self::new()
    }
}

impl LockQueue {
    /// A free lock.
    pub const fn new() -> Self {
        Self::within([Place::VACANT; MAX_CPUS])
    }
}

impl<L: Line> LockQueue<L> {
    /// A free lock whose waiters stand in `line`.
    pub const fn within(line: L) -> Self {
        Self {
            held: false,
            holder_is_away: false,
            previous: Parting::Unlocked,
            waiting: 0,
            sleeping: 0,
            line,
        }
    }

    /// How many tasks can wait.
    pub fn room(&self) -> usize {
        self.line.all().len()
    }

    /// Moves the waiters to `line` if it is longer than the present one, and returns the other.
    pub fn enlarge(&mut self, mut line: L) -> L {
        if line.all().len() <= self.room() {
            return line;
        }
        line.all_mut()[..self.waiting].copy_from_slice(self.places());
        core::mem::replace(&mut self.line, line)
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
    pub fn previous(&self) -> Parting {
        self.previous
    }

    /// Whether the holder may unlock without the kernel: no waiter must then be woken, and no death
    /// is left to forget.
    #[inline(always)]
    pub fn needs_no_unlock_call(&self) -> bool {
        self.sleeping == 0 && self.previous == Parting::Unlocked
    }

    /// The waiting processors, first in line first.
    pub fn waiters(&self) -> impl Iterator<Item = usize> + '_ {
        self.places().iter().map(|place| place.seat.cpu.into())
    }

    /// The first waiter, if the lock is free and that waiter must be woken to take it.
    ///
    /// Ask after every step that frees the lock or takes a waiter out.
    #[inline(always)]
    pub fn sleeper_on_offer(&self) -> Option<Seat> {
        let first = self.places().first().filter(|_| !self.held)?;
        first.asleep.then_some(first.seat)
    }

    /// The first waiter, if the lock is free and that waiter is not asleep.
    pub fn spinner_on_offer(&self) -> Option<Seat> {
        let first = self.places().first().filter(|_| !self.held)?;
        (!first.asleep).then_some(first.seat)
    }

    /// The holder cannot run for now. The waiters are rung, so that they go to sleep.
    pub fn holder_goes_away(&mut self, ring: impl FnMut(usize)) {
        self.holder_is_away = true;
        self.waiters().for_each(ring);
    }

    /// The holder can run again. Waiters that sleep do so until their turn.
    pub fn holder_returns(&mut self) {
        self.holder_is_away = false;
    }

    /// Frees the lock and rings the first waiter.
    ///
    /// A holder that still has a slot calls [`Processor::unlock`](super::Processor::unlock).
    #[inline(always)]
    pub fn release(&mut self, parting: Parting, ring: impl FnMut(usize)) {
        self.held = false;
        self.holder_is_away = false;
        self.previous = parting;
        self.offer(ring);
    }

    /// The lock turns out to have been taken without the queue.
    pub(super) fn find_held(&mut self) {
        self.held = true;
    }

    /// Takes the lock if that overtakes nobody.
    #[inline(always)]
    pub(super) fn take_if_idle(&mut self) -> Option<Acquired> {
        self.is_idle().then(|| self.take())
    }

    #[inline(always)]
    pub(super) fn join(&mut self, seat: Seat) {
        if let Some(tail) = self.line.all_mut().get_mut(self.waiting) {
            *tail = Place {
                seat,
                asleep: false,
            };
            self.waiting += 1;
        }
    }

    /// Takes the lock if it is on offer to this waiter.
    #[inline(always)]
    pub(super) fn claim(&mut self, seat: Seat) -> Option<Acquired> {
        if self.held || self.places().first()?.seat != seat {
            return None;
        }
        self.remove(0);
        Some(self.take())
    }

    /// Marks a waiter as asleep if spinning cannot help it, and returns whether it is.
    #[inline(always)]
    pub(super) fn must_sleep(&mut self, seat: Seat) -> bool {
        (self.holder_is_away || self.sleeping > 0) && self.put_to_sleep(seat)
    }

    #[cold]
    fn put_to_sleep(&mut self, seat: Seat) -> bool {
        let Some(index) = self.index_of(seat) else {
            return false;
        };
        let sleeps = self.holder_is_away || self.places()[..=index].iter().any(|it| it.asleep);
        if sleeps && !core::mem::replace(&mut self.line.all_mut()[index].asleep, true) {
            self.sleeping += 1;
        }
        sleeps
    }

    pub(super) fn withdraw(&mut self, seat: Seat, ring: impl FnMut(usize)) {
        if let Some(index) = self.index_of(seat) {
            self.remove(index);
            // The lock may have been on offer to this very waiter.
            self.offer(ring);
        }
    }

    #[inline(always)]
    fn places(&self) -> &[Place] {
        &self.line.all()[..self.waiting]
    }

    pub(super) fn index_of(&self, seat: Seat) -> Option<usize> {
        self.places().iter().position(|place| place.seat == seat)
    }

    #[inline(always)]
    fn take(&mut self) -> Acquired {
        self.held = true;
        Acquired {
            previous: self.previous,
        }
    }

    #[inline(always)]
    fn offer(&self, mut ring: impl FnMut(usize)) {
        if let (false, Some(first)) = (self.held, self.waiters().next()) {
            ring(first);
        }
    }

    #[inline(always)]
    fn remove(&mut self, index: usize) {
        let places = &mut self.line.all_mut()[index..self.waiting];
        self.sleeping -= usize::from(places[0].asleep);
        self.waiting -= 1;
        if places.len() > 1 {
            places.copy_within(1.., 0);
        }
    }
}

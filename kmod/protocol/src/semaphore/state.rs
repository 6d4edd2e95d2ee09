//! One lock: its holder, its ceilings, and the waiters to which an unlock hands it.

use super::super::{Priority, Rank, Seat};
use super::roster::{Roster, Storage};
use super::{Caller, Owner, Stock};

/// Under the ceiling rule, DPCP's priorities lie this far above PCP's.
const DISTRIBUTED_OFFSET: i16 = Priority::LOWEST.number() as i16 + 1;

/// A task in a lock's own queue.
#[derive(Clone, Copy, Debug)]
pub struct Waiter(Caller);

/// One lock. Its storage needs a place for each task that can wait at one time.
///
/// # Invariants
///
/// A lock with waiters has a holder, and no thread is among the waiters twice.
#[derive(Clone, Debug)]
pub struct Semaphore<S> {
    stock: Stock,
    pub(super) serial: u64,
    pub(super) holder: Option<Owner>,
    waiters: Roster<Waiter, S>,
    /// The priority and processor of the most urgent opener, and the priority of the most urgent one
    /// on any other processor. Between them they give the ceiling for every processor.
    first_opener: Option<(u32, u8)>,
    second_opener: Option<u32>,
}

impl<S: Storage<Waiter>> Semaphore<S> {
    /// A free lock. No other lock may have its `serial`.
    pub fn new(stock: Stock, serial: u64, storage: S) -> Self {
        Self {
            stock,
            serial,
            holder: None,
            waiters: Roster::within(storage),
            first_opener: None,
            second_opener: None,
        }
    }

    /// The lock's protocol.
    pub fn stock(&self) -> Stock {
        self.stock
    }

    /// How many tasks can wait.
    pub fn room(&self) -> usize {
        self.waiters.room()
    }

    /// Moves the waiters to `storage` if it is longer than the present one, and returns the other.
    pub fn enlarge(&mut self, storage: S) -> S {
        self.waiters.enlarge(storage)
    }

    /// Whether this thread holds the lock. A waiter does from the moment it is handed the lock.
    pub fn is_held_by(&self, owner: Owner) -> bool {
        self.holder == Some(owner)
    }

    /// The place in the schedule that a request gives its task, from before it waits or moves until
    /// it unlocks. `turn` must grow with each request on the task's processor; `now` gives the time.
    pub fn boost(&self, caller: Caller, turn: u64, now: impl FnOnce() -> u64) -> Option<Rank> {
        let order = match self.stock {
            Stock::Pcp => return None,
            Stock::Fmlp => turn,
            Stock::Dflp => now(),
            Stock::Dpcp => caller.priority.number().into(),
            Stock::Mpcp | Stock::MpcpVs => self
                .remote_ceiling(caller.seat.cpu)
                .unwrap_or(u32::MAX)
                .into(),
        };
        Some(Rank::boosted(order))
    }

    /// Frees the lock, and makes the first of its own waiters the holder. If the lock has a processor,
    /// that one's site must [forget](super::Site::forget) it too.
    #[must_use = "the new holder sleeps until it is woken"]
    pub fn free(&mut self) -> Option<Seat> {
        let heir = self.waiters.remove(|_| true).map(|waiter| waiter.0);
        self.holder = heir.map(|heir| heir.owner);
        heir.map(|heir| heir.seat)
    }

    /// Takes the lock if it is free, and otherwise waits in its queue.
    pub(super) fn take_or_queue(&mut self, caller: Caller) -> bool {
        let holds = *self.holder.get_or_insert(caller.owner) == caller.owner;
        if !holds && self.waiters.iter().all(|it| it.0.owner != caller.owner) {
            let by_priority = self.stock.has_ceilings();
            let order = |it: &Waiter| it.0.priority.number() * u32::from(by_priority);
            self.waiters.insert(Waiter(caller), order);
        }
        holds
    }

    /// Takes a thread out of the lock's own queue, if it is in it.
    pub fn withdraw(&mut self, owner: Owner) {
        self.waiters.remove(|it| it.0.owner == owner);
    }

    /// Makes the ceilings at least as urgent as this task. Nothing lowers them again.
    pub(super) fn count_opener(&mut self, caller: Caller) {
        let (priority, cpu) = (caller.priority.number(), caller.seat.cpu);
        let (first, first_cpu) = *self.first_opener.get_or_insert((priority, cpu));
        if cpu != first_cpu {
            let second = first.max(priority);
            self.second_opener = Some(self.second_opener.map_or(second, |it| it.min(second)));
        }
        if priority < first {
            self.first_opener = Some((priority, cpu));
        }
    }

    fn remote_ceiling(&self, cpu: u8) -> Option<u32> {
        match self.first_opener? {
            (_, own) if own == cpu => self.second_opener,
            (first, _) => Some(first),
        }
    }

    /// The ceiling under the ceiling rule.
    pub(super) fn ceiling(&self) -> i16 {
        let first = self.first_opener.map(|(priority, _)| priority);
        self.level(first.unwrap_or(Priority::LOWEST.number()))
    }

    /// What a base priority counts as under the ceiling rule.
    pub(super) fn level(&self, priority: u32) -> i16 {
        priority as i16 - DISTRIBUTED_OFFSET * i16::from(self.stock == Stock::Dpcp)
    }
}

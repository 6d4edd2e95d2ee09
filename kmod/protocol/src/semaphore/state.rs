//! One lock: its holder, its ceilings, and the waiters to which an unlock hands it.

use super::super::{Priority, Rank, TaskSlot};
use super::list::{SortedList, Storage};
use super::{Caller, Owner, Protocol};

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
pub struct SemaphoreState<S> {
    protocol: Protocol,
    pub(super) serial: u64,
    pub(super) holder: Option<Owner>,
    waiters: SortedList<Waiter, S>,
    /// The priority and processor of the most urgent opener, and the priority of the most urgent one
    /// on any other processor. Between them they give the ceiling for every processor.
    first_opener: Option<(u32, u8)>,
    second_opener: Option<u32>,
}

impl<S: Storage<Waiter>> SemaphoreState<S> {
    /// A free lock. No other lock may have its `serial`.
    pub fn new(protocol: Protocol, serial: u64, storage: S) -> Self {
        Self {
            protocol,
            serial,
            holder: None,
            waiters: SortedList::with_storage(storage),
            first_opener: None,
            second_opener: None,
        }
    }

    /// The lock's protocol.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// How many tasks can wait.
    pub fn capacity(&self) -> usize {
        self.waiters.capacity()
    }

    /// Moves the waiters to `storage` if it is longer than the present one, and returns the other.
    pub fn grow(&mut self, storage: S) -> S {
        self.waiters.grow(storage)
    }

    /// Whether this thread holds the lock. A waiter does from the moment it is handed the lock.
    pub fn is_held_by(&self, owner: Owner) -> bool {
        self.holder == Some(owner)
    }

    /// The place in the schedule that a request gives its task, from before it waits or moves until
    /// it unlocks. `ticket` must grow with each request on the task's processor; `now` gives the time.
    pub fn boost(&self, caller: Caller, ticket: u64, now: impl FnOnce() -> u64) -> Option<Rank> {
        let order = match self.protocol {
            Protocol::Pcp => return None,
            Protocol::Fmlp => ticket,
            Protocol::Dflp => now(),
            Protocol::Dpcp => caller.priority.number().into(),
            Protocol::Mpcp | Protocol::MpcpVs => self
                .remote_ceiling(caller.location.cpu)
                .unwrap_or(u32::MAX)
                .into(),
        };
        Some(Rank::boosted(order))
    }

    /// Frees the lock, and makes the first of its own waiters the holder. If the lock has a
    /// processor, that one [must be told](super::CpuSemaphores::on_unlock) too.
    #[must_use = "the new holder sleeps until it is woken"]
    pub fn free(&mut self) -> Option<TaskSlot> {
        let next = self.waiters.remove(|_| true).map(|waiter| waiter.0);
        self.holder = next.map(|next| next.owner);
        next.map(|next| next.location)
    }

    /// Takes the lock if it is free, and otherwise waits in its queue.
    pub(super) fn take_or_queue(&mut self, caller: Caller) -> bool {
        let holds = *self.holder.get_or_insert(caller.owner) == caller.owner;
        if !holds
            && self
                .waiters
                .iter()
                .all(|waiter| waiter.0.owner != caller.owner)
        {
            let by_priority = self.protocol.has_ceilings();
            let order = |waiter: &Waiter| waiter.0.priority.number() * u32::from(by_priority);
            self.waiters.insert(Waiter(caller), order);
        }
        holds
    }

    /// Takes a thread out of the lock's own queue, if it is in it.
    pub fn withdraw(&mut self, owner: Owner) {
        self.waiters.remove(|waiter| waiter.0.owner == owner);
    }

    /// Makes the ceilings at least as urgent as this task. Nothing lowers them again.
    pub(super) fn count_opener(&mut self, caller: Caller) {
        let (priority, cpu) = (caller.priority.number(), caller.location.cpu);
        let (first, first_cpu) = *self.first_opener.get_or_insert((priority, cpu));
        if cpu != first_cpu {
            let second = first.max(priority);
            self.second_opener = Some(self.second_opener.map_or(second, |old| old.min(second)));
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
        priority as i16 - DISTRIBUTED_OFFSET * i16::from(self.protocol == Protocol::Dpcp)
    }
}

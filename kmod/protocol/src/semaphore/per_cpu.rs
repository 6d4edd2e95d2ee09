//! What the locks have in common on one processor: the ceiling rule, and MPCP_VS's virtual
//! spinning.

use super::super::{Processor, Slot};
use super::list::{SortedList, Storage};
use super::{Caller, Owner, SemaphoreState, Waiter};

/// A lock that is held under the ceiling rule.
#[derive(Clone, Copy, Debug)]
pub struct Held {
    serial: u64,
    ceiling: i16,
    owner: Owner,
    /// `None` once the holder is no task of this processor.
    slot: Option<Slot>,
}

/// A task that waits for its processor's ceiling to fall, or to spin virtually.
#[derive(Clone, Copy, Debug)]
pub struct Sleeper {
    level: i16,
    slot: Slot,
}

/// One processor's share of the locks.
///
/// `H` needs a place for each PCP and DPCP lock of the processor, and each `S` one for each task.
///
/// # Invariants
///
/// - `top` is a copy of one of `held`, and is `None` only if that is empty.
/// - Both lists of sleepers are sorted by level, and neither has a slot twice.
#[derive(Clone, Debug)]
pub struct CpuSemaphores<H, S> {
    tickets: u64,
    /// In the order in which they were taken.
    held: SortedList<Held, H>,
    /// The held lock with the most urgent ceiling, and the one taken last among equals.
    top: Option<Held>,
    below_ceiling: SortedList<Sleeper, S>,
    /// The holder that has the place of the first task below the ceiling.
    proxy: Option<Slot>,
    in_vspin: bool,
    vspin_waiters: SortedList<Sleeper, S>,
}

impl<H: Storage<Held>, S: Storage<Sleeper>> CpuSemaphores<H, S> {
    /// A processor on which no lock is held.
    pub fn new(held: H, [below_ceiling, vspin_waiters]: [S; 2]) -> Self {
        Self {
            tickets: 0,
            held: SortedList::with_storage(held),
            top: None,
            below_ceiling: SortedList::with_storage(below_ceiling),
            proxy: None,
            in_vspin: false,
            vspin_waiters: SortedList::with_storage(vspin_waiters),
        }
    }

    /// How many locks can be held under the ceiling rule.
    pub fn capacity(&self) -> usize {
        self.held.capacity()
    }

    /// Moves those to `held` if it is longer than the present storage, and returns the other.
    pub fn grow(&mut self, held: H) -> H {
        self.held.grow(held)
    }

    /// A number that grows with each call, for [`SemaphoreState::boost`].
    pub fn next_ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    /// A task opens a lock. This must be the lock's own processor, if it has one.
    pub fn open<const TASKS: usize>(
        &mut self,
        processor: &mut Processor<TASKS>,
        lock: &mut SemaphoreState<impl Storage<Waiter>>,
        caller: Caller,
    ) {
        lock.count_opener(caller);
        let held = self.held.iter_mut().find(|held| held.serial == lock.serial);
        if let Some(held) = held.filter(|held| held.ceiling != lock.ceiling()) {
            held.ceiling = lock.ceiling();
            self.find_top();
            self.update_inheritance(processor);
        }
    }

    /// Makes this the processor's one request under MPCP_VS, or else joins those that sleep until
    /// theirs can be, and returns false.
    pub fn enter_vspin(&mut self, caller: Caller) -> bool {
        let taken = !core::mem::replace(&mut self.in_vspin, true);
        let level = caller.priority.number() as i16;
        wait_unless(taken, &mut self.vspin_waiters, level, caller.location.slot);
        taken
    }

    /// The processor's request under MPCP_VS is over. Ask [`CpuSemaphores::next_for_vspin`]
    /// afterwards.
    pub fn exit_vspin(&mut self) {
        self.in_vspin = false;
    }

    /// Takes a lock for a task of this processor, or else queues the task and returns false.
    ///
    /// Such a task sleeps, and calls this again each time it wakes.
    pub fn take<const TASKS: usize>(
        &mut self,
        processor: &mut Processor<TASKS>,
        lock: &mut SemaphoreState<impl Storage<Waiter>>,
        caller: Caller,
    ) -> bool {
        if !lock.protocol().follows_ceiling_rule() {
            return lock.take_or_queue(caller);
        }
        let (level, slot) = (lock.level(caller.priority.number()), caller.location.slot);
        // The rule keeps a task from a held lock only if the ceilings were complete beforehand.
        let taken = lock.holder.is_none() && self.passes(Sleeper { level, slot });
        if taken {
            lock.holder = Some(caller.owner);
            let held = Held {
                serial: lock.serial,
                ceiling: lock.ceiling(),
                owner: caller.owner,
                slot: Some(slot),
            };
            self.held.insert(held, |_| ());
            self.find_top();
        }
        wait_unless(taken, &mut self.below_ceiling, level, slot);
        self.update_inheritance(processor);
        taken
    }

    /// A lock of this processor is being freed. Ask [`CpuSemaphores::next_to_wake`] afterwards.
    pub fn on_unlock(&mut self, lock: &SemaphoreState<impl Storage<Waiter>>) {
        if self
            .held
            .remove(|held| held.serial == lock.serial)
            .is_some()
        {
            self.find_top();
        }
    }

    /// Takes out a task that the ceiling no longer stops. Wake each in turn, and then call
    /// [`CpuSemaphores::update_inheritance`]. They try again, and may be overtaken.
    pub fn next_to_wake(&mut self) -> Option<Slot> {
        let passing = self
            .below_ceiling
            .iter()
            .find(|&sleeper| self.passes(sleeper))?;
        self.below_ceiling
            .remove(|sleeper| sleeper.slot == passing.slot);
        Some(passing.slot)
    }

    /// Takes out the first task that sleeps to spin virtually, if it now may. It too must be woken.
    pub fn next_for_vspin(&mut self) -> Option<Slot> {
        let free = !self.in_vspin;
        self.vspin_waiters
            .remove(|_| free)
            .map(|sleeper| sleeper.slot)
    }

    /// Gives the holder of the top lock the place of the first task that the ceiling stops.
    pub fn update_inheritance<const TASKS: usize>(&mut self, processor: &mut Processor<TASKS>) {
        let first = self.below_ceiling.iter().next();
        let holder = self
            .top
            .and_then(|top| top.slot.filter(|_| first.is_some()));
        if let Some(before) = self.proxy.filter(|&slot| Some(slot) != holder) {
            processor.set_proxy(before, None);
        }
        self.proxy = holder;
        if let (Some(holder), Some(first)) = (holder, first) {
            let rank = processor.rank(first.slot).filter(|_| first.slot != holder);
            processor.set_proxy(holder, rank);
        }
    }

    /// A task stops waiting here, although it has not got what it waited for.
    pub fn withdraw<const TASKS: usize>(&mut self, processor: &mut Processor<TASKS>, slot: Slot) {
        self.vspin_waiters.remove(|sleeper| sleeper.slot == slot);
        self.below_ceiling.remove(|sleeper| sleeper.slot == slot);
        self.update_inheritance(processor);
    }

    /// A thread gives up its slot here. It keeps the locks that it holds, and inherits nothing.
    pub fn remove_task<const TASKS: usize>(
        &mut self,
        processor: &mut Processor<TASKS>,
        owner: Owner,
        slot: Slot,
    ) {
        for held in self.held.iter_mut().filter(|held| held.owner == owner) {
            held.slot = None;
        }
        self.find_top();
        self.withdraw(processor, slot);
    }

    fn passes(&self, task: Sleeper) -> bool {
        let stops = |top: Held| top.slot != Some(task.slot) && task.level >= top.ceiling;
        !self.top.is_some_and(stops)
    }

    fn find_top(&mut self) {
        let higher = |top: Held, later: Held| {
            if later.ceiling <= top.ceiling {
                later
            } else {
                top
            }
        };
        self.top = self.held.iter().reduce(higher);
    }
}

/// Takes a task that has `succeeded` off the list, and puts any other on it unless it has a place.
fn wait_unless(
    succeeded: bool,
    list: &mut SortedList<Sleeper, impl Storage<Sleeper>>,
    level: i16,
    slot: Slot,
) {
    if succeeded {
        list.remove(|sleeper| sleeper.slot == slot);
    } else if list.iter().all(|sleeper| sleeper.slot != slot) {
        list.insert(Sleeper { level, slot }, |sleeper| sleeper.level);
    }
}

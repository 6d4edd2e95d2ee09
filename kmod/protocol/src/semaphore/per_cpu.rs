//! What the locks have in common on one processor: the ceiling rule, and MPCP_VS's token.

use super::super::{Processor, Slot};
use super::roster::{Roster, Storage};
use super::{Caller, Owner, Semaphore, Waiter};

/// A lock that is held under the ceiling rule.
#[derive(Clone, Copy, Debug)]
pub struct Held {
    serial: u64,
    ceiling: i16,
    owner: Owner,
    /// `None` once the holder is no task of this processor.
    slot: Option<Slot>,
}

/// A task that waits for its processor's ceiling to fall, or for its token.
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
pub struct Site<H, S> {
    turns: u64,
    /// In the order in which they were taken.
    held: Roster<Held, H>,
    /// The held lock with the most urgent ceiling, and the one taken last among equals.
    top: Option<Held>,
    below_ceiling: Roster<Sleeper, S>,
    /// The holder that has the place of the first task below the ceiling.
    stand_in: Option<Slot>,
    token_is_taken: bool,
    without_token: Roster<Sleeper, S>,
}

impl<H: Storage<Held>, S: Storage<Sleeper>> Site<H, S> {
    /// A processor on which no lock is held.
    pub fn new(held: H, [below_ceiling, without_token]: [S; 2]) -> Self {
        Self {
            turns: 0,
            held: Roster::within(held),
            top: None,
            below_ceiling: Roster::within(below_ceiling),
            stand_in: None,
            token_is_taken: false,
            without_token: Roster::within(without_token),
        }
    }

    /// How many locks can be held under the ceiling rule.
    pub fn room(&self) -> usize {
        self.held.room()
    }

    /// Moves those to `held` if it is longer than the present storage, and returns the other.
    pub fn enlarge(&mut self, held: H) -> H {
        self.held.enlarge(held)
    }

    /// A number that grows with each call, for [`Semaphore::boost`].
    pub fn next_turn(&mut self) -> u64 {
        self.turns += 1;
        self.turns
    }

    /// A task opens a lock. This must be the lock's own site, if it has one.
    pub fn open<const TASKS: usize>(
        &mut self,
        processor: &mut Processor<TASKS>,
        lock: &mut Semaphore<impl Storage<Waiter>>,
        caller: Caller,
    ) {
        lock.count_opener(caller);
        let held = self.held.iter_mut().find(|it| it.serial == lock.serial);
        if let Some(held) = held.filter(|it| it.ceiling != lock.ceiling()) {
            held.ceiling = lock.ceiling();
            self.find_top();
            self.review(processor);
        }
    }

    /// Takes the token, or else joins those that sleep for it and returns false.
    pub fn take_token(&mut self, caller: Caller) -> bool {
        let taken = !core::mem::replace(&mut self.token_is_taken, true);
        let level = caller.priority.number() as i16;
        wait_unless(taken, &mut self.without_token, level, caller.seat.slot);
        taken
    }

    /// The task that had the token gives it back. Ask [`Site::next_for_token`] afterwards.
    pub fn return_token(&mut self) {
        self.token_is_taken = false;
    }

    /// Takes a lock for a task of this processor, or else queues the task and returns false.
    ///
    /// Such a task sleeps, and calls this again each time it wakes.
    pub fn take<const TASKS: usize>(
        &mut self,
        processor: &mut Processor<TASKS>,
        lock: &mut Semaphore<impl Storage<Waiter>>,
        caller: Caller,
    ) -> bool {
        if !lock.stock().follows_ceiling_rule() {
            return lock.take_or_queue(caller);
        }
        let (level, slot) = (lock.level(caller.priority.number()), caller.seat.slot);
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
        self.review(processor);
        taken
    }

    /// A lock of this processor is being freed. Ask [`Site::next_to_wake`] afterwards.
    pub fn forget(&mut self, lock: &Semaphore<impl Storage<Waiter>>) {
        if self.held.remove(|it| it.serial == lock.serial).is_some() {
            self.find_top();
        }
    }

    /// Takes out a task that the ceiling no longer stops. Wake each in turn, and then call
    /// [`Site::review`]. They try again, and may be overtaken.
    pub fn next_to_wake(&mut self) -> Option<Slot> {
        let passing = self.below_ceiling.iter().find(|&it| self.passes(it))?;
        self.below_ceiling.remove(|it| it.slot == passing.slot);
        Some(passing.slot)
    }

    /// Takes out the first task that sleeps for the token, if that is free. It too must be woken.
    pub fn next_for_token(&mut self) -> Option<Slot> {
        let free = !self.token_is_taken;
        self.without_token.remove(|_| free).map(|it| it.slot)
    }

    /// Gives the holder of the top lock the place of the first task that the ceiling stops.
    pub fn review<const TASKS: usize>(&mut self, processor: &mut Processor<TASKS>) {
        let first = self.below_ceiling.iter().next();
        let holder = self
            .top
            .and_then(|top| top.slot.filter(|_| first.is_some()));
        if let Some(before) = self.stand_in.filter(|&slot| Some(slot) != holder) {
            processor.stand_in(before, None);
        }
        self.stand_in = holder;
        if let (Some(holder), Some(first)) = (holder, first) {
            let rank = processor.rank(first.slot).filter(|_| first.slot != holder);
            processor.stand_in(holder, rank);
        }
    }

    /// A task stops waiting here without the lock or the token.
    pub fn withdraw<const TASKS: usize>(&mut self, processor: &mut Processor<TASKS>, slot: Slot) {
        self.without_token.remove(|it| it.slot == slot);
        self.below_ceiling.remove(|it| it.slot == slot);
        self.review(processor);
    }

    /// A thread gives up its slot here. It keeps the locks that it holds, and inherits nothing.
    pub fn unseat<const TASKS: usize>(
        &mut self,
        processor: &mut Processor<TASKS>,
        owner: Owner,
        slot: Slot,
    ) {
        for held in self.held.iter_mut().filter(|it| it.owner == owner) {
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
        let higher = |top: Held, later: Held| match later.ceiling <= top.ceiling {
            true => later,
            false => top,
        };
        self.top = self.held.iter().reduce(higher);
    }
}

/// Takes a task that has `succeeded` off the list, and puts any other on it unless it has a place.
fn wait_unless(
    succeeded: bool,
    list: &mut Roster<Sleeper, impl Storage<Sleeper>>,
    level: i16,
    slot: Slot,
) {
    if succeeded {
        list.remove(|it| it.slot == slot);
    } else if list.iter().all(|it| it.slot != slot) {
        list.insert(Sleeper { level, slot }, |it| it.level);
    }
}

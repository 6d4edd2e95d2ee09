//! One processor's tasks: which of them runs, and what a lock does to their priorities.

use super::rank::Precedence;
use super::ready::ReadyQueue;
use super::{
    Access, Acquired, LockQueue, Priority, QueueStorage, Rank, ReleaseCause, Slot, TaskSlot,
};

/// How far a task is with a lock. At equal priority the earlier variant runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockPhase {
    /// In a critical section. It outranks spinners, which may be waiting for it.
    Holding,
    /// In a lock's queue: at its spin priority, or [asleep](Processor::is_parked).
    Spinning,
    /// At its base priority.
    Plain,
}

/// What [`Processor::try_lock`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "the task either holds the lock or must spin"]
pub struct Attempt {
    /// The task joined the tail of the queue: its first request, or one after a cancellation.
    pub requested: bool,
    /// The task now holds the lock.
    pub acquired: Option<Acquired>,
}

#[derive(Clone, Copy)]
struct Task {
    id: u32,
    base: Priority,
    inherited: Priority,
    /// By a lock.
    raised: Priority,
    /// Never `Throttled`.
    precedence: Precedence,
    throttled: bool,
    /// Whether it has a boost or is a waiter's proxy.
    boosted: bool,
    /// It runs on another processor, and only keeps its place here.
    absent: bool,
}

/// The two ways in which a task can take a better place than its own.
#[derive(Clone, Copy)]
struct Boosts {
    boost: Option<Rank>,
    proxy: Option<Rank>,
}

impl Boosts {
    const NONE: Self = Self {
        boost: None,
        proxy: None,
    };

    fn best(self) -> Option<Rank> {
        self.boost.into_iter().chain(self.proxy).min()
    }
}

impl Task {
    fn unraised(self) -> Self {
        Self {
            raised: Priority::LOWEST,
            precedence: Precedence::Plain,
            ..self
        }
    }

    #[inline(always)]
    fn is_at_base(&self) -> bool {
        self.precedence == Precedence::Plain
            && self.inherited == Priority::LOWEST
            && !(self.throttled | self.boosted)
    }

    /// Raised tasks keep their order of arrival, so a holder that wakes displaces no other.
    #[inline(always)]
    fn tie(&self, precedence: Precedence) -> u64 {
        let order = self.id * u32::from(precedence == Precedence::Plain);
        Rank::tie(precedence, order.into())
    }

    /// A lock or an inheritance overrides the throttle, since another task waits for this one.
    #[inline(always)]
    fn rank(&self) -> (Priority, Precedence) {
        let needed = || self.precedence != Precedence::Plain || self.inherited != Priority::LOWEST;
        if self.throttled && !needed() {
            (Priority::LOWEST, Precedence::Throttled)
        } else {
            let priority = self.base.at_least(self.inherited).at_least(self.raised);
            (priority, self.precedence)
        }
    }
}

/// Up to `TASKS` tasks under fixed priorities. The running task stays among the ready ones.
///
/// # Invariants
///
/// - Only a slot that has a task is in `ready`.
/// - A task is `boosted` exactly if its entry of `boosts` has a rank.
/// - The `non_preemptive` task is ready, and no other ready task outranks it.
#[derive(Clone, Copy)]
pub struct Processor<const TASKS: usize> {
    cpu: u8,
    ready: ReadyQueue<TASKS>,
    tasks: [Option<Task>; TASKS],
    /// Apart from the tasks, since few have any.
    boosts: [Boosts; TASKS],
    /// A ready task that spins or holds non-preemptively. It keeps its place at its base priority,
    /// which spares it two moves in the queue.
    non_preemptive: Option<Slot>,
}

impl<const TASKS: usize> Processor<TASKS> {
    /// Processor number `cpu`, with no tasks.
    pub const fn new(cpu: u8) -> Self {
        const { assert!(TASKS <= u16::MAX as usize) };
        Self {
            cpu,
            ready: ReadyQueue::new(),
            tasks: [None; TASKS],
            boosts: [Boosts::NONE; TASKS],
            non_preemptive: None,
        }
    }

    /// Renumbers a processor that has no tasks yet, for callers that cannot build one on the stack.
    pub fn set_cpu(&mut self, cpu: u8) {
        self.cpu = cpu;
    }

    /// Adds a task that is not yet ready, if there is room. The smaller `id` wins a tie.
    pub fn add(&mut self, base: Priority, id: u32) -> Option<Slot> {
        let index = self.tasks.iter().position(Option::is_none)?;
        self.tasks[index] = Some(Task {
            id,
            base,
            inherited: Priority::LOWEST,
            raised: Priority::LOWEST,
            precedence: Precedence::Plain,
            throttled: false,
            boosted: false,
            absent: false,
        });
        self.boosts[index] = Boosts::NONE;
        Some(Slot(index as u16))
    }

    /// Removes a task. A spinner must be cancelled first.
    pub fn remove(&mut self, slot: Slot) {
        self.block(slot);
        self.tasks[slot.index()] = None;
    }

    /// Makes a task ready.
    #[inline(always)]
    pub fn wake(&mut self, slot: Slot) {
        self.place(slot, false);
    }

    /// Puts a ready task behind its equals, until its priority next changes or it next wakes.
    pub fn yield_to_equals(&mut self, slot: Slot) {
        if self.is_ready(slot) && self.precedence(slot) == Precedence::Plain {
            self.place(slot, true);
        }
    }

    /// Runs a task at no less than `priority`, as a more urgent one waits for a mutex that it owns.
    pub fn inherit(&mut self, slot: Slot, priority: Option<Priority>) {
        self.change(slot, |task| {
            task.inherited = priority.unwrap_or(Priority::LOWEST)
        });
    }

    /// Puts a task below all others, or back in its place.
    pub fn throttle(&mut self, slot: Slot, throttled: bool) {
        self.change(slot, |task| task.throttled = throttled);
    }

    /// Gives a task this place in the schedule if it is better than its own, or takes it back.
    pub fn boost(&mut self, slot: Slot, rank: Option<Rank>) {
        self.change_boosts(slot, |boosts| boosts.boost = rank);
    }

    /// Likewise, with the place of a task that waits for this one.
    pub fn set_proxy(&mut self, slot: Slot, rank: Option<Rank>) {
        self.change_boosts(slot, |boosts| boosts.proxy = rank);
    }

    /// Says whether a task runs on another processor. While it does and is the most urgent here,
    /// none of this processor's tasks may run.
    pub fn set_absent(&mut self, slot: Slot, absent: bool) {
        if let Some(task) = &mut self.tasks[slot.index()] {
            task.absent = absent;
        }
    }

    /// Whether a task [runs on another processor](Self::set_absent).
    #[inline(always)]
    pub fn is_absent(&self, slot: Slot) -> bool {
        (self.tasks[slot.index()].as_ref()).is_some_and(|task| task.absent)
    }

    /// Makes a task not ready.
    pub fn block(&mut self, slot: Slot) {
        self.non_preemptive = self.non_preemptive.filter(|&holder| holder != slot);
        self.ready.remove(slot);
    }

    /// Whether a task is ready or running.
    pub fn is_ready(&self, slot: Slot) -> bool {
        self.ready.contains(slot)
    }

    /// How far a task is with a lock.
    pub fn lock_phase(&self, slot: Slot) -> LockPhase {
        match self.precedence(slot) {
            Precedence::Holding => LockPhase::Holding,
            Precedence::Spinning | Precedence::Parked => LockPhase::Spinning,
            Precedence::Plain | Precedence::Throttled => LockPhase::Plain,
        }
    }

    /// Whether a waiter must sleep until [its turn](LockQueue::sleeper_to_wake).
    #[inline(always)]
    pub fn is_parked(&self, slot: Slot) -> bool {
        self.precedence(slot) == Precedence::Parked
    }

    /// Whether a task has been [put below all others](Self::throttle).
    #[inline(always)]
    pub fn is_throttled(&self, slot: Slot) -> bool {
        self.tasks[slot.index()]
            .as_ref()
            .is_some_and(|task| task.throttled)
    }

    /// The priority at which a task runs now. `None` if it is throttled.
    pub fn priority(&self, slot: Slot) -> Option<Priority> {
        self.rank(slot)?.priority()
    }

    /// A task's place in the schedule, whether or not it is ready.
    pub fn rank(&self, slot: Slot) -> Option<Rank> {
        Some(self.rank_as(slot, self.tasks[slot.index()]?, false))
    }

    /// How a lock's queue knows a task.
    #[inline(always)]
    pub fn task_slot(&self, slot: Slot) -> TaskSlot {
        TaskSlot {
            cpu: self.cpu,
            slot,
        }
    }

    /// The task that should run.
    #[inline(always)]
    pub fn most_urgent(&self) -> Option<Slot> {
        self.non_preemptive.or_else(|| self.ready.first())
    }

    /// Joins the queue if the running task is not in it (R1), and takes the lock if it is the
    /// task's turn (R2).
    ///
    /// A task that does not get the lock calls this again each time its processor is notified or,
    /// if it [is parked](Processor::is_parked), when it is woken.
    #[inline(always)]
    pub fn try_lock(
        &mut self,
        slot: Slot,
        access: Access,
        lock: &mut LockQueue<impl QueueStorage>,
    ) -> Attempt {
        let attempt = self.contend(slot, access, lock);
        if attempt.acquired.is_some() {
            self.hold(slot, access);
        }
        attempt
    }

    /// Like [`Processor::try_lock`], but if the task gets the lock, the caller must go on to
    /// [`Processor::hold`] or [`Processor::hold_unraised`].
    #[inline(always)]
    pub fn contend(
        &mut self,
        slot: Slot,
        access: Access,
        lock: &mut LockQueue<impl QueueStorage>,
    ) -> Attempt {
        let (location, requested) = (
            self.task_slot(slot),
            self.precedence(slot) == Precedence::Plain,
        );
        let acquired = if requested {
            lock.take_if_idle()
        } else {
            lock.take_if_first(location)
        };
        if acquired.is_none() {
            if requested {
                lock.join(location);
            }
            if lock.must_sleep(location) {
                self.set_precedence(slot, Precedence::Parked, access.hold);
            } else if requested {
                self.set_precedence(slot, Precedence::Spinning, access.spin);
            }
        }
        Attempt {
            requested,
            acquired,
        }
    }

    /// Takes the lock only if that needs no waiting, and overtakes nobody.
    pub fn lock_if_idle(
        &mut self,
        slot: Slot,
        access: Access,
        lock: &mut LockQueue<impl QueueStorage>,
    ) -> Option<Acquired> {
        lock.take_if_idle().inspect(|_| self.hold(slot, access))
    }

    /// Raises a task that has taken a lock, or has been [adopted](super::word::WordState::adopt).
    #[inline(always)]
    pub fn hold(&mut self, slot: Slot, access: Access) {
        self.set_precedence(slot, Precedence::Holding, access.hold);
    }

    /// Puts a task that has got a lock at its base priority, like one that took it in user space.
    /// Returns false if another task would then run; the caller must then [raise](Self::hold) it.
    #[must_use]
    #[inline(always)]
    pub fn hold_unraised(&mut self, slot: Slot) -> bool {
        self.set_precedence(slot, Precedence::Plain, Priority::LOWEST);
        self.most_urgent() == Some(slot)
    }

    /// Takes a spinner out of the queue and back to its base priority (R3). Returns whether the
    /// task was spinning. A parked waiter keeps its place.
    ///
    /// This belongs inside every switch away from a task that is trying to lock.
    pub fn cancel(
        &mut self,
        slot: Slot,
        lock: &mut LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
    ) -> bool {
        !self.is_parked(slot) && self.withdraw(slot, lock, notify)
    }

    /// Like [`Processor::cancel`], for a waiter that gives up, whether it spins or sleeps.
    pub fn withdraw(
        &mut self,
        slot: Slot,
        lock: &mut LockQueue<impl QueueStorage>,
        mut notify: impl FnMut(usize),
    ) -> bool {
        if self.lock_phase(slot) != LockPhase::Spinning {
            return false;
        }
        self.set_precedence(slot, Precedence::Plain, Priority::LOWEST);
        // So that it asks again when it resumes.
        notify(self.cpu.into());
        lock.withdraw(self.task_slot(slot), notify);
        true
    }

    /// Frees a holder's lock and restores its priority. Returns whether it must now give way.
    #[must_use = "a more urgent task must run before this one locks again"]
    #[inline(always)]
    pub fn unlock(
        &mut self,
        slot: Slot,
        lock: &mut LockQueue<impl QueueStorage>,
        cause: ReleaseCause,
        notify: impl FnMut(usize),
    ) -> bool {
        lock.release(cause, notify);
        self.lower(slot);
        self.most_urgent() != Some(slot)
    }

    /// Restores the priority of a task that has unlocked, here or on another processor.
    #[inline(always)]
    pub fn lower(&mut self, slot: Slot) {
        self.set_precedence(slot, Precedence::Plain, Priority::LOWEST);
    }

    fn change_boosts(&mut self, slot: Slot, change: impl FnOnce(&mut Boosts)) {
        let boosts = &mut self.boosts[slot.index()];
        let before = boosts.best();
        change(boosts);
        let best = boosts.best();
        // A task that is placed again goes behind its equals.
        if best != before {
            self.requeue_non_preemptive();
            self.change(slot, |task| task.boosted = best.is_some());
        }
    }

    #[inline(always)]
    fn precedence(&self, slot: Slot) -> Precedence {
        self.tasks[slot.index()].map_or(Precedence::Plain, |task| task.precedence)
    }

    #[inline(always)]
    fn set_precedence(&mut self, slot: Slot, precedence: Precedence, raised: Priority) {
        let Some(task) = &mut self.tasks[slot.index()] else {
            return;
        };
        let was_plain = task.precedence == Precedence::Plain;
        (task.precedence, task.raised) = (precedence, raised);
        let is_non_preemptive =
            raised == Priority::NON_PREEMPTIVE && precedence != Precedence::Parked;
        match self.non_preemptive {
            Some(other) if other == slot && is_non_preemptive => {}
            Some(other) if other == slot && precedence == Precedence::Plain => {
                self.non_preemptive = None
            }
            _ if !self.ready.contains(slot) => {}
            None if was_plain && is_non_preemptive && self.ready.first() == Some(slot) => {
                self.non_preemptive = Some(slot);
            }
            _ => self.place(slot, false),
        }
    }

    fn change(&mut self, slot: Slot, change: impl FnOnce(&mut Task)) {
        if let Some(task) = &mut self.tasks[slot.index()] {
            change(task);
        }
        if self.is_ready(slot) {
            // The non-preemptive task's place is the one to which its unlock returns it.
            match self.tasks[slot.index()].filter(|_| self.non_preemptive == Some(slot)) {
                Some(task) => self.place_as(slot, task.unraised(), false),
                None => self.wake(slot),
            }
        }
    }

    #[inline(always)]
    fn place(&mut self, slot: Slot, last: bool) {
        if self.non_preemptive.is_some() {
            self.requeue_non_preemptive();
        }
        match self.tasks[slot.index()] {
            // This is nearly every release, and its rank needs no working out.
            Some(task) if task.is_at_base() && !last => {
                self.ready
                    .place(slot, task.base, task.tie(Precedence::Plain))
            }
            Some(task) => self.place_as(slot, task, last),
            None => {}
        }
    }

    /// Gives the non-preemptive task its true place, so that the queue can rank another against it.
    #[inline(never)]
    fn requeue_non_preemptive(&mut self) {
        let Some(slot) = self.non_preemptive.take() else {
            return;
        };
        if let Some(task) = self.tasks[slot.index()] {
            self.place_as(slot, task, false);
        }
    }

    #[inline(never)]
    fn place_as(&mut self, slot: Slot, task: Task, last: bool) {
        let rank = self.rank_as(slot, task, last);
        self.ready.place(slot, rank.level(), rank.order());
    }

    fn rank_as(&self, slot: Slot, task: Task, last: bool) -> Rank {
        let (priority, precedence) = task.rank();
        let behind_equals =
            u64::from(u32::MAX) * u64::from(last && precedence == Precedence::Plain);
        let own = Rank::new(priority, task.tie(precedence) | behind_equals);
        if task.boosted {
            own.min(self.boosts[slot.index()].best().unwrap_or(own))
        } else {
            own
        }
    }
}

//! One processor's tasks: which of them runs, and what a lock does to their priorities.

use super::ready::ReadyQueue;
use super::{Access, Acquired, Line, LockQueue, Parting, Priority, Seat, Slot};

/// How far a task is with a lock. At equal priority the earlier variant runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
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

/// What decides between tasks of equal priority: the earlier variant runs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Holding,
    Spinning,
    /// It sleeps in a lock's queue, already raised, so that it takes the lock as soon as it wakes.
    Parked,
    Plain,
    /// Its job was ended by force, and it runs only to get out of the kernel.
    Throttled,
}

#[derive(Clone, Copy)]
struct Task {
    id: u32,
    base: Priority,
    inherited: Priority,
    /// By a lock.
    raised: Priority,
    /// Never `Throttled`.
    standing: Standing,
    throttled: bool,
}

impl Task {
    fn unraised(self) -> Self {
        Self {
            raised: Priority::LOWEST,
            standing: Standing::Plain,
            ..self
        }
    }

    #[inline(always)]
    fn is_at_base(&self) -> bool {
        self.standing == Standing::Plain && self.inherited == Priority::LOWEST && !self.throttled
    }

    /// Raised tasks keep their order of arrival, so a holder that wakes displaces no other.
    #[inline(always)]
    fn tie(&self, standing: Standing) -> u64 {
        let order = self.id * u32::from(standing == Standing::Plain);
        (standing as u64) << 32 | u64::from(order)
    }

    /// A lock or an inheritance overrides the throttle, since another task waits for this one.
    #[inline(always)]
    fn rank(&self) -> (Priority, Standing) {
        let needed = || self.standing != Standing::Plain || self.inherited != Priority::LOWEST;
        match self.throttled && !needed() {
            true => (Priority::LOWEST, Standing::Throttled),
            false => {
                let priority = self.base.at_least(self.inherited).at_least(self.raised);
                (priority, self.standing)
            }
        }
    }
}

/// Up to `TASKS` tasks under fixed priorities. The running task stays among the ready ones.
#[derive(Clone, Copy)]
pub struct Processor<const TASKS: usize> {
    cpu: u8,
    ready: ReadyQueue<TASKS>,
    tasks: [Option<Task>; TASKS],
    /// A ready task that spins or holds non-preemptively. It keeps its place at its base priority,
    /// which spares it two moves in the queue.
    overriding: Option<Slot>,
}

impl<const TASKS: usize> Processor<TASKS> {
    /// Processor number `cpu`, with no tasks.
    pub const fn new(cpu: u8) -> Self {
        const { assert!(TASKS <= u16::MAX as usize) };
        Self {
            cpu,
            ready: ReadyQueue::new(),
            tasks: [None; TASKS],
            overriding: None,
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
            standing: Standing::Plain,
            throttled: false,
        });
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
    pub fn step_back(&mut self, slot: Slot) {
        if self.is_ready(slot) && self.standing(slot) == Standing::Plain {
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

    /// Makes a task not ready.
    pub fn block(&mut self, slot: Slot) {
        self.overriding = self.overriding.filter(|&holder| holder != slot);
        self.ready.remove(slot);
    }

    /// Whether a task is ready or running.
    pub fn is_ready(&self, slot: Slot) -> bool {
        self.ready.contains(slot)
    }

    /// How far a task is with a lock.
    pub fn phase(&self, slot: Slot) -> Phase {
        match self.standing(slot) {
            Standing::Holding => Phase::Holding,
            Standing::Spinning | Standing::Parked => Phase::Spinning,
            Standing::Plain | Standing::Throttled => Phase::Plain,
        }
    }

    /// Whether a waiter must sleep until [its turn](LockQueue::sleeper_on_offer).
    #[inline(always)]
    pub fn is_parked(&self, slot: Slot) -> bool {
        self.standing(slot) == Standing::Parked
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
        let (priority, standing) = self.tasks[slot.index()]?.rank();
        (standing != Standing::Throttled).then_some(priority)
    }

    /// How a lock's queue knows a task.
    #[inline(always)]
    pub fn seat(&self, slot: Slot) -> Seat {
        Seat {
            cpu: self.cpu,
            slot,
        }
    }

    /// The task that should run.
    #[inline(always)]
    pub fn most_urgent(&self) -> Option<Slot> {
        self.overriding.or_else(|| self.ready.first())
    }

    /// Joins the queue if the running task is not in it (R1), and takes the lock if it is the
    /// task's turn (R2).
    ///
    /// A task that does not get the lock calls this again each time its processor is rung or, if it
    /// [is parked](Processor::is_parked), when it is woken.
    #[inline(always)]
    pub fn try_lock(
        &mut self,
        slot: Slot,
        access: Access,
        lock: &mut LockQueue<impl Line>,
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
        lock: &mut LockQueue<impl Line>,
    ) -> Attempt {
        let (seat, requested) = (self.seat(slot), self.standing(slot) == Standing::Plain);
        let acquired = match requested {
            true => lock.take_if_idle(),
            false => lock.claim(seat),
        };
        if acquired.is_none() {
            if requested {
                lock.join(seat);
            }
            if lock.must_sleep(seat) {
                self.set_standing(slot, Standing::Parked, access.hold);
            } else if requested {
                self.set_standing(slot, Standing::Spinning, access.spin);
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
        lock: &mut LockQueue<impl Line>,
    ) -> Option<Acquired> {
        lock.take_if_idle().inspect(|_| self.hold(slot, access))
    }

    /// Raises a task that has taken a lock, or has been [adopted](super::word::Custody::adopt).
    #[inline(always)]
    pub fn hold(&mut self, slot: Slot, access: Access) {
        self.set_standing(slot, Standing::Holding, access.hold);
    }

    /// Puts a task that has got a lock at its base priority, like one that took it in user space.
    /// Returns false if another task would then run; the caller must then [raise](Self::hold) it.
    #[must_use]
    #[inline(always)]
    pub fn hold_unraised(&mut self, slot: Slot) -> bool {
        self.set_standing(slot, Standing::Plain, Priority::LOWEST);
        self.most_urgent() == Some(slot)
    }

    /// Takes a spinner out of the queue and back to its base priority (R3). Returns whether the
    /// task was spinning. A parked waiter keeps its place.
    ///
    /// This belongs inside every switch away from a task that is trying to lock.
    pub fn cancel(
        &mut self,
        slot: Slot,
        lock: &mut LockQueue<impl Line>,
        ring: impl FnMut(usize),
    ) -> bool {
        !self.is_parked(slot) && self.withdraw(slot, lock, ring)
    }

    /// Like [`Processor::cancel`], for a waiter that gives up, whether it spins or sleeps.
    pub fn withdraw(
        &mut self,
        slot: Slot,
        lock: &mut LockQueue<impl Line>,
        mut ring: impl FnMut(usize),
    ) -> bool {
        if self.phase(slot) != Phase::Spinning {
            return false;
        }
        self.set_standing(slot, Standing::Plain, Priority::LOWEST);
        // So that it asks again when it resumes.
        ring(self.cpu.into());
        lock.withdraw(self.seat(slot), ring);
        true
    }

    /// Frees a holder's lock and restores its priority. Returns whether it must now give way.
    #[must_use = "a more urgent task must run before this one locks again"]
    #[inline(always)]
    pub fn unlock(
        &mut self,
        slot: Slot,
        lock: &mut LockQueue<impl Line>,
        parting: Parting,
        ring: impl FnMut(usize),
    ) -> bool {
        lock.release(parting, ring);
        self.set_standing(slot, Standing::Plain, Priority::LOWEST);
        self.most_urgent() != Some(slot)
    }

    #[inline(always)]
    fn standing(&self, slot: Slot) -> Standing {
        self.tasks[slot.index()].map_or(Standing::Plain, |task| task.standing)
    }

    #[inline(always)]
    fn set_standing(&mut self, slot: Slot, standing: Standing, raised: Priority) {
        let Some(task) = &mut self.tasks[slot.index()] else {
            return;
        };
        let was_plain = task.standing == Standing::Plain;
        (task.standing, task.raised) = (standing, raised);
        let overrides = raised == Priority::NON_PREEMPTIVE && standing != Standing::Parked;
        match self.overriding {
            Some(other) if other == slot && overrides => {}
            Some(other) if other == slot && standing == Standing::Plain => self.overriding = None,
            _ if !self.ready.contains(slot) => {}
            None if was_plain && overrides && self.ready.first() == Some(slot) => {
                self.overriding = Some(slot);
            }
            _ => self.place(slot, false),
        }
    }

    fn change(&mut self, slot: Slot, change: impl FnOnce(&mut Task)) {
        if let Some(task) = &mut self.tasks[slot.index()] {
            change(task);
        }
        if self.is_ready(slot) {
            // An overriding task's place is the one to which its unlock returns it.
            match self.tasks[slot.index()].filter(|_| self.overriding == Some(slot)) {
                Some(task) => self.place_as(slot, task.unraised(), false),
                None => self.wake(slot),
            }
        }
    }

    #[inline(always)]
    fn place(&mut self, slot: Slot, last: bool) {
        if self.overriding.is_some() {
            self.stop_overriding();
        }
        match self.tasks[slot.index()] {
            // This is nearly every release, and its rank needs no working out.
            Some(task) if task.is_at_base() && !last => {
                self.ready.place(slot, task.base, task.tie(Standing::Plain))
            }
            Some(task) => self.place_as(slot, task, last),
            None => {}
        }
    }

    /// Gives the overriding task its true place, so that the queue can rank another against it.
    #[inline(never)]
    fn stop_overriding(&mut self) {
        let Some(slot) = self.overriding.take() else {
            return;
        };
        if let Some(task) = self.tasks[slot.index()] {
            self.place_as(slot, task, false);
        }
    }

    #[inline(never)]
    fn place_as(&mut self, slot: Slot, task: Task, last: bool) {
        let (priority, standing) = task.rank();
        let behind_equals = u64::from(u32::MAX) * u64::from(last && standing == Standing::Plain);
        self.ready
            .place(slot, priority, task.tie(standing) | behind_equals);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn priority(number: u32) -> Priority {
        Priority::base(number).unwrap()
    }

    fn ready(cpu: &mut Processor<8>, number: u32, id: u32) -> Slot {
        let slot = cpu.add(priority(number), id).unwrap();
        cpu.wake(slot);
        slot
    }

    #[test]
    fn tasks_run_by_priority_then_by_id() {
        let mut cpu = Processor::new(0);
        let arrivals = [(511, 1), (64, 9), (1, 5), (64, 2), (63, 7), (64, 4)];
        let slots = arrivals.map(|(number, id)| ready(&mut cpu, number, id));
        for arrival in [2, 4, 3, 5, 1, 0] {
            assert_eq!(cpu.most_urgent(), Some(slots[arrival]));
            cpu.block(slots[arrival]);
        }
        assert_eq!(cpu.most_urgent(), None);
    }

    #[test]
    fn a_ceiling_holds_off_its_equal_until_the_unlock() {
        let (mut cpu, mut lock) = (Processor::new(0), LockQueue::new());
        let holder = ready(&mut cpu, 9, 9);
        let _ = cpu.try_lock(holder, Access::local(priority(5)), &mut lock);
        let equal = ready(&mut cpu, 5, 1);
        let above = ready(&mut cpu, 4, 2);
        assert_eq!(cpu.most_urgent(), Some(above));
        cpu.block(above);
        assert_eq!(cpu.most_urgent(), Some(holder));
        assert!(cpu.unlock(holder, &mut lock, Parting::Unlocked, |_| ()));
        assert_eq!(cpu.most_urgent(), Some(equal));
    }

    #[test]
    fn a_holder_that_wakes_outranks_a_non_preemptive_spinner() {
        let (mut cpu, mut lock) = (Processor::new(0), LockQueue::new());
        let access = Access::global(Priority::NON_PREEMPTIVE);
        let holder = ready(&mut cpu, 9, 9);
        let _ = cpu.try_lock(holder, access, &mut lock);
        cpu.block(holder);
        let spinner = ready(&mut cpu, 1, 1);
        assert_eq!(cpu.try_lock(spinner, access, &mut lock).acquired, None);
        cpu.wake(holder);
        assert_eq!(cpu.most_urgent(), Some(holder));
    }

    #[test]
    fn a_holder_that_wakes_does_not_displace_a_running_one() {
        let (mut cpu, mut locks) = (Processor::new(0), [LockQueue::new(), LockQueue::new()]);
        let access = Access::global(Priority::NON_PREEMPTIVE);
        let sleeper = ready(&mut cpu, 1, 1);
        let _ = cpu.try_lock(sleeper, access, &mut locks[0]);
        cpu.block(sleeper);
        assert_eq!(cpu.most_urgent(), None);
        let running = ready(&mut cpu, 9, 9);
        let _ = cpu.try_lock(running, access, &mut locks[1]);
        cpu.wake(sleeper);
        assert_eq!(cpu.most_urgent(), Some(running));
        assert!(cpu.unlock(running, &mut locks[1], Parting::Unlocked, |_| ()));
        assert!(!cpu.unlock(sleeper, &mut locks[0], Parting::Unlocked, |_| ()));
        cpu.block(sleeper);
        assert_eq!(cpu.most_urgent(), Some(running));
    }

    #[test]
    fn waiters_sleep_in_their_places_while_the_holder_is_away() {
        let (mut cpu, mut lock) = (Processor::<8>::new(0), LockQueue::new());
        let access = Access::global(priority(9));
        let [holder, first, second, late] =
            [9, 3, 2, 1].map(|it| cpu.add(priority(it), 0).unwrap());
        let _ = cpu.try_lock(holder, access, &mut lock);
        lock.holder_goes_away(|_| ());
        for waiter in [first, second] {
            assert_eq!(cpu.try_lock(waiter, access, &mut lock).acquired, None);
            assert!(cpu.is_parked(waiter) && !cpu.cancel(waiter, &mut lock, |_| ()));
        }
        lock.holder_returns();
        let _ = cpu.try_lock(late, access, &mut lock);
        assert!(cpu.is_parked(late) && lock.sleeper_on_offer().is_none());

        let _ = cpu.unlock(holder, &mut lock, Parting::Unlocked, |_| ());
        assert_eq!(lock.sleeper_on_offer(), Some(cpu.seat(first)));
        assert!(cpu.withdraw(first, &mut lock, |_| ()));
        for waiter in [second, late] {
            assert_eq!(lock.sleeper_on_offer(), Some(cpu.seat(waiter)));
            assert!(cpu.try_lock(waiter, access, &mut lock).acquired.is_some());
            let _ = cpu.unlock(waiter, &mut lock, Parting::Unlocked, |_| ());
        }
        let _ = cpu.try_lock(holder, access, &mut lock);
        let _ = cpu.try_lock(first, access, &mut lock);
        assert!(!cpu.is_parked(first), "it spins again once nobody sleeps");
    }

    #[test]
    fn an_inheritance_outlasts_a_section_and_overrides_the_throttle() {
        let (mut cpu, mut lock) = (Processor::new(0), LockQueue::new());
        let owner = ready(&mut cpu, 9, 1);
        let _ = cpu.try_lock(owner, Access::global(priority(9)), &mut lock);
        let middle = ready(&mut cpu, 5, 2);
        cpu.inherit(owner, Some(priority(1)));
        assert!(!cpu.unlock(owner, &mut lock, Parting::Unlocked, |_| ()));
        cpu.throttle(owner, true);
        assert_eq!(cpu.most_urgent(), Some(owner));
        cpu.inherit(owner, None);
        assert_eq!(
            (cpu.most_urgent(), cpu.priority(owner)),
            (Some(middle), None)
        );
    }

    #[test]
    fn equals_that_step_back_take_turns() {
        let mut cpu = Processor::new(0);
        let equals = [1, 2, 3].map(|id| ready(&mut cpu, 5, id));
        ready(&mut cpu, 6, 0);
        for turn in 0..7 {
            assert_eq!(cpu.most_urgent(), Some(equals[turn % 3]));
            cpu.step_back(equals[turn % 3]);
        }
    }

    #[test]
    fn a_full_processor_takes_no_task() {
        let mut cpu = Processor::<1>::new(0);
        let only = cpu.add(priority(1), 0).unwrap();
        assert_eq!(cpu.add(priority(2), 1), None);
        cpu.remove(only);
        assert_eq!(cpu.add(priority(2), 1), Some(only));
    }
}

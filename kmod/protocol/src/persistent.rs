//! MrsP and Hybrid, under which a preempted waiter keeps its place in the queue.
//!
//! Such a waiter cannot take the lock itself when its turn comes, so whoever frees the lock
//! [grants](Processor::grant) it. The two protocols differ in how the new holder gets to run:
//!
//! - Under Hybrid it becomes non-preemptive, and so takes its own processor back.
//! - Under MrsP it holds at the lock's ceiling, and may be preempted like any task. It then moves to
//!   a processor on which a waiter is spinning for it, and runs in that waiter's place. Its own
//!   processor keeps its place meanwhile, or a less urgent task could start a second request there.
//!   It comes back when that place is the first again and it has none elsewhere, or when it unlocks.
//!
//! It is the waiters that pull a holder, in time that they would have spent spinning. After a move
//! the holder is non-preemptive for [`NON_PREEMPTIVE_NS`], which limits how often one section can be
//! moved.

use super::{
    Access, Acquired, LockPhase, LockQueue, Priority, Processor, QueueStorage, Rank, Slot, TaskSlot,
};

/// For how long a holder runs non-preemptively after a move.
pub const NON_PREEMPTIVE_NS: u64 = 50_000;

/// What becomes of a request for a global lock when its task is preempted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Discipline {
    /// It is cancelled, as under FRAP, MSRP and PWLP.
    #[default]
    Cancelling,
    /// It stays, and the task is boosted when its turn comes.
    Hybrid,
    /// It stays, and the task is helped once it holds the lock.
    Mrsp,
}

impl Discipline {
    /// Whether a preempted waiter keeps its place.
    #[inline(always)]
    pub fn is_persistent(self) -> bool {
        self != Self::Cancelling
    }

    /// How a task uses a lock for which a table gives `listed`.
    pub fn access(self, listed: Access) -> Access {
        if self == Self::Mrsp && !listed.is_local() {
            Access::at_ceiling(listed.spin)
        } else {
            listed
        }
    }
}

impl<const TASKS: usize> Processor<TASKS> {
    /// Makes a waiter the holder if the lock is free and it is first, whether or not it is running.
    pub fn grant(
        &mut self,
        slot: Slot,
        access: Access,
        lock: &mut LockQueue<impl QueueStorage>,
    ) -> Option<Acquired> {
        if lock.spinner_to_grant() == Some(self.task_slot(slot)) {
            self.try_lock(slot, access, lock).acquired
        } else {
            None
        }
    }

    /// Begins or ends the time in which a holder is non-preemptive after a move.
    pub fn set_non_preemptive(&mut self, slot: Slot, non_preemptive: bool) {
        self.boost(slot, non_preemptive.then_some(Rank::NON_PREEMPTIVE));
    }
}

/// Whether the holder of one MrsP lock needs a processor. It is kept beside the lock's queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Help {
    stalled: Option<Stalled>,
    /// Some processor has spent time on pulling the holder since it last ran.
    called: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stalled {
    home: TaskSlot,
    cpu: u8,
}

impl Help {
    /// The holder, whose own slot is `home`, is ready on processor `cpu` but is not running. The
    /// waiters are notified, so that they pull it.
    pub fn stall(
        &mut self,
        home: TaskSlot,
        cpu: u8,
        lock: &LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
    ) {
        self.stalled = Some(Stalled { home, cpu });
        lock.waiters().for_each(notify);
    }

    /// For a waiter that is running on `cpu`: the home of the holder that it must pull, if any.
    ///
    /// Only a priority inherited through another kind of lock lets a waiter preempt its own holder.
    /// No move can mend that, so the waiters are sent to sleep.
    pub fn call(
        &mut self,
        cpu: u8,
        lock: &mut LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
    ) -> Option<TaskSlot> {
        let stalled = self.stalled?;
        if stalled.cpu == cpu {
            lock.holder_suspends(notify);
            return None;
        }
        self.called = true;
        Some(stalled.home)
    }

    /// Whether the stalled holder would be the one to run if it came to `host`.
    pub fn would_run_on<const TASKS: usize>(
        &self,
        host: &Processor<TASKS>,
        lock: &LockQueue<impl QueueStorage>,
    ) -> bool {
        let (Some(stalled), Some(urgent)) = (self.stalled, host.most_urgent()) else {
            return false;
        };
        let location = host.task_slot(urgent);
        let spins = host.lock_phase(urgent) == LockPhase::Spinning && !host.is_parked(urgent);
        let is_open = if location.cpu == stalled.home.cpu {
            location == stalled.home
        } else {
            spins && lock.index_of(location).is_some()
        };
        is_open && location.cpu != stalled.cpu
    }

    /// Gives the stalled holder, whose id is `id`, a non-preemptive place on `host` if it would run
    /// there.
    ///
    /// The caller must then take it off the processor where it was: a task that had migrated there
    /// is removed, and a task at home is [marked as absent](Processor::set_absent).
    pub fn receive<const TASKS: usize>(
        &mut self,
        host: &mut Processor<TASKS>,
        lock: &LockQueue<impl QueueStorage>,
        id: u32,
    ) -> Option<Slot> {
        let urgent = host
            .most_urgent()
            .filter(|_| self.would_run_on(host, lock))?;
        let slot = if host.is_absent(urgent) {
            urgent
        } else {
            let ceiling = host.priority(urgent)?;
            let added = host.add(Priority::LOWEST, id)?;
            host.hold(added, Access::at_ceiling(ceiling));
            added
        };
        host.set_absent(slot, false);
        host.set_non_preemptive(slot, true);
        host.wake(slot);
        (self.stalled, self.called) = (None, true);
        Some(slot)
    }

    /// The holder runs again, or needs no help for another reason. Returns whether it is now to be
    /// non-preemptive for [`NON_PREEMPTIVE_NS`].
    ///
    /// That is so too if it never left its processor, but a waiter had begun to pull it. Otherwise
    /// many short preemptions could each waste that waiter's time.
    pub fn resume(&mut self) -> bool {
        core::mem::take(self).called
    }
}

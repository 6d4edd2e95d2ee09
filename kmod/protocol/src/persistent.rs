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
//! It is the waiters that fetch a holder, in time that they would have spent spinning. After a move
//! the holder is *sheltered*: it is non-preemptive for [`SHELTER_NS`], which limits how often one
//! section can be moved.

use super::{Access, Acquired, Line, LockQueue, Phase, Priority, Processor, Rank, Seat, Slot};

/// For how long a holder runs non-preemptively after a move.
pub const SHELTER_NS: u64 = 50_000;

/// What becomes of a request for a global lock when its task is preempted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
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
        match self == Self::Mrsp && !listed.is_local() {
            true => Access::at_ceiling(listed.spin),
            false => listed,
        }
    }
}

impl<const TASKS: usize> Processor<TASKS> {
    /// Makes a waiter the holder if the lock is on offer to it, whether or not it is running.
    pub fn grant(
        &mut self,
        slot: Slot,
        access: Access,
        lock: &mut LockQueue<impl Line>,
    ) -> Option<Acquired> {
        match lock.spinner_on_offer() == Some(self.seat(slot)) {
            true => self.try_lock(slot, access, lock).acquired,
            false => None,
        }
    }

    /// Begins or ends a holder's shelter.
    pub fn shelter(&mut self, slot: Slot, sheltered: bool) {
        self.boost(slot, sheltered.then_some(Rank::NON_PREEMPTIVE));
    }
}

/// Whether the holder of one MrsP lock needs a processor. It is kept beside the lock's queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Help {
    stalled: Option<Stalled>,
    /// Some processor has spent time on fetching the holder since it last ran.
    called: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stalled {
    home: Seat,
    site: u8,
}

impl Help {
    /// The holder, whose own seat is `home`, is ready on processor `site` but is not running. The
    /// waiters are rung, so that they fetch it.
    pub fn stall(
        &mut self,
        home: Seat,
        site: u8,
        lock: &LockQueue<impl Line>,
        ring: impl FnMut(usize),
    ) {
        self.stalled = Some(Stalled { home, site });
        lock.waiters().for_each(ring);
    }

    /// For a waiter that is running on `cpu`: the home of the holder that it must fetch, if any.
    ///
    /// Only a priority inherited through another kind of lock lets a waiter preempt its own holder.
    /// No move can mend that, so the waiters are sent to sleep.
    pub fn call(
        &mut self,
        cpu: u8,
        lock: &mut LockQueue<impl Line>,
        ring: impl FnMut(usize),
    ) -> Option<Seat> {
        let stalled = self.stalled?;
        if stalled.site == cpu {
            lock.holder_goes_away(ring);
            return None;
        }
        self.called = true;
        Some(stalled.home)
    }

    /// Whether the stalled holder would be the one to run if it came to `host`.
    pub fn is_welcome<const TASKS: usize>(
        &self,
        host: &Processor<TASKS>,
        lock: &LockQueue<impl Line>,
    ) -> bool {
        let (Some(stalled), Some(urgent)) = (self.stalled, host.most_urgent()) else {
            return false;
        };
        let seat = host.seat(urgent);
        let spins = host.phase(urgent) == Phase::Spinning && !host.is_parked(urgent);
        let is_open = match seat.cpu == stalled.home.cpu {
            true => seat == stalled.home,
            false => spins && lock.index_of(seat).is_some(),
        };
        is_open && seat.cpu != stalled.site
    }

    /// Gives the stalled holder, whose id is `id`, a sheltered place on `host` if it is welcome there.
    ///
    /// The caller must then take it off the processor where it was: a visitor is removed, and a task
    /// at home is [marked as absent](Processor::set_absent).
    pub fn receive<const TASKS: usize>(
        &mut self,
        host: &mut Processor<TASKS>,
        lock: &LockQueue<impl Line>,
        id: u32,
    ) -> Option<Slot> {
        let urgent = host.most_urgent().filter(|_| self.is_welcome(host, lock))?;
        let slot = match host.is_absent(urgent) {
            true => urgent,
            false => {
                let ceiling = host.priority(urgent)?;
                let visitor = host.add(Priority::LOWEST, id)?;
                host.hold(visitor, Access::at_ceiling(ceiling));
                visitor
            }
        };
        host.set_absent(slot, false);
        host.shelter(slot, true);
        host.wake(slot);
        (self.stalled, self.called) = (None, true);
        Some(slot)
    }

    /// The holder runs again, or needs no help for another reason. Returns whether it is owed a
    /// shelter.
    ///
    /// That is so too if it never left its processor, but a waiter had set out to fetch it. Otherwise
    /// many short preemptions could each waste that waiter's time.
    pub fn resume(&mut self) -> bool {
        core::mem::take(self).called
    }
}

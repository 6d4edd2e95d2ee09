//! A task's place in its processor's schedule.

use super::Priority;

/// What decides between tasks of equal priority: the earlier variant runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precedence {
    Holding,
    Spinning,
    /// It sleeps in a lock's queue, already raised, so that it takes the lock as soon as it wakes.
    Parked,
    Plain,
    /// Its job was ended by force, and it runs only to get out of the kernel.
    Throttled,
}

/// The bits of a tie that order tasks of one precedence.
const ORDER_BITS: u32 = 60;

/// A priority, and what breaks ties at it. The smaller rank runs, and an equal one does not preempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    level: u16,
    tie: u64,
}

impl Rank {
    /// That of a task in a non-preemptive critical section.
    pub const NON_PREEMPTIVE: Self =
        Self::new(Priority::NON_PREEMPTIVE, Self::tie(Precedence::Holding, 0));

    /// Above every base priority, and below every task that spins or holds non-preemptively. Among
    /// boosted tasks, the smaller `order` runs.
    pub const fn boosted(order: u64) -> Self {
        Self::new(
            Priority::NON_PREEMPTIVE,
            Self::tie(Precedence::Plain, order),
        )
    }

    pub(super) const fn new(level: Priority, tie: u64) -> Self {
        Self {
            level: level.number() as u16,
            tie,
        }
    }

    #[inline(always)]
    pub(super) const fn tie(precedence: Precedence, order: u64) -> u64 {
        (precedence as u64) << ORDER_BITS | order & ((1 << ORDER_BITS) - 1)
    }

    pub(super) fn level(self) -> Priority {
        Priority::raised(self.level.into()).unwrap_or(Priority::LOWEST)
    }

    pub(super) fn order(self) -> u64 {
        self.tie
    }

    /// `None` for a task that is throttled.
    pub(super) fn priority(self) -> Option<Priority> {
        (self.tie >> ORDER_BITS != Precedence::Throttled as u64).then(|| self.level())
    }
}

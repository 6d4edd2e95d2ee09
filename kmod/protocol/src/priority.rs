//! Priorities as the kernel counts them, and the two that a request uses.

/// A priority in LITMUS^RT's numbering: 1 is the most urgent that a task can have, 511 the least.
///
/// # Invariants
///
/// The number is at most 511.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priority(u16);

impl Priority {
    /// Above every task.
    pub const NON_PREEMPTIVE: Self = Self(0);
    /// The least urgent priority.
    pub const LOWEST: Self = Self(511);

    /// A task's own priority: 1 to 511.
    pub fn base(number: u32) -> Option<Self> {
        Self::raised(number).filter(|priority| *priority != Self::NON_PREEMPTIVE)
    }

    /// A spin priority or ceiling: 0 (non-preemptive) to 511.
    pub fn raised(number: u32) -> Option<Self> {
        (number <= Self::LOWEST.number()).then_some(Self(number as u16))
    }

    /// The number: smaller is more urgent.
    pub const fn number(self) -> u32 {
        self.0 as u32
    }

    /// The more urgent of the two.
    pub fn at_least(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
}

/// The priorities at which a task waits for a lock and holds it. Neither lowers the task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub(super) spin: Priority,
    pub(super) hold: Priority,
    local: bool,
}

impl Access {
    /// A lock shared between processors: spin at `spin`, hold non-preemptively.
    pub const fn global(spin: Priority) -> Self {
        Self {
            spin,
            hold: Priority::NON_PREEMPTIVE,
            local: false,
        }
    }

    /// A lock of one processor, under the immediate ceiling.
    ///
    /// Such a lock is found taken only if its holder slept, or the task has inherited a priority.
    /// Spinning cannot help then, so [tell the queue](super::LockQueue::holder_suspends).
    pub const fn local(ceiling: Priority) -> Self {
        Self {
            spin: Priority::LOWEST,
            hold: ceiling,
            local: true,
        }
    }

    /// A lock shared between processors under MrsP: spin and hold at its ceiling on this one.
    pub const fn at_ceiling(ceiling: Priority) -> Self {
        Self {
            spin: ceiling,
            hold: ceiling,
            local: false,
        }
    }

    /// Whether the lock belongs to one processor.
    #[inline(always)]
    pub const fn is_local(self) -> bool {
        self.local
    }
}

//! A limit on the work of one analysis, so that the largest systems get an answer in seconds.

use std::cell::Cell;

/// How much work one analysis may take, in steps of about a nanosecond.
///
/// Steps are counted and not timed, so a result is the same on every machine. If the full analysis
/// would take more, the bounds are [coarse](crate::Analysis::is_coarse).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Budget(u64);

impl Budget {
    /// However long it takes.
    pub const UNLIMITED: Self = Self(u64::MAX);
    /// A few seconds.
    pub const STANDARD: Self = Self(6_000_000_000);

    /// So many steps.
    pub const fn from_steps(steps: u64) -> Self {
        Self(steps)
    }

    pub(crate) const fn steps(self) -> u64 {
        self.0
    }
}

/// What one division costs, in steps. Counting the jobs in a window takes one.
pub(crate) const DIVISION: usize = 4;

/// Counts steps against a limit.
///
/// Once it is spent, searches end at once and their results mean nothing. So whoever sets a limit
/// must ask [`is_spent`](Self::is_spent) before it uses a result.
pub(crate) struct Meter {
    used: Cell<u64>,
    limit: Cell<u64>,
}

impl Meter {
    pub fn unlimited() -> Self {
        Self {
            used: Cell::new(0),
            limit: Cell::new(u64::MAX),
        }
    }

    /// Allows so many steps from now on.
    pub fn allow(&self, steps: u64) {
        self.used.set(0);
        self.limit.set(steps);
    }

    pub(crate) fn spend(&self, steps: usize) {
        self.used.set(self.used.get().saturating_add(steps as u64));
    }

    pub fn left(&self) -> u64 {
        self.limit.get().saturating_sub(self.used.get())
    }

    pub fn is_spent(&self) -> bool {
        self.used.get() > self.limit.get()
    }
}

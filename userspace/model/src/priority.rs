//! Base and spin priorities.

use std::fmt;

/// A priority on one processor. Larger is more urgent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Priority(pub u32);

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A spin priority as a description gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SpinPriority {
    /// Only tasks strictly above this priority preempt the waiter.
    At(Priority),
    /// No task preempts the waiter.
    Max,
}

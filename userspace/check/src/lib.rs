//! The events of a schedule, and the checker that judges them.
//!
//! The kernel and the simulator both produce [`Event`]s. [`check`] holds a list of them to a
//! [`Claim`], and a [`Checker`] does the same for events that come one at a time.

mod claim;
mod event;
mod outcome;
mod rules;

pub use claim::{Claim, Preempted};
pub use event::{Event, EventKind};
pub use outcome::{MAX_LISTED_VIOLATIONS, Outcome, Rule, TaskOutcome, Violation, WorstJob};
pub use rules::{Checker, check};

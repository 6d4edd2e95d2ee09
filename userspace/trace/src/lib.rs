//! The events of a schedule, and the checker that judges them.
//!
//! The kernel and the simulator both produce [`Event`]s. [`check`] holds a list of them to a
//! [`Claim`], and a [`Checker`] does the same for events that come one at a time. An [`Audit`] judges a
//! real run: it also holds the program to its file, and gives a [`Verdict`]. [`Usage`] measures one.

mod audit;
mod claim;
mod event;
mod judgement;
mod meter;
mod observation;
mod outcome;
mod progress;
mod rules;
mod usage;
mod verdict;

pub use audit::{Audit, Slack, Terms, Workload};
pub use claim::Claim;
pub use event::{Event, EventKind};
pub use judgement::{Judgement, Overrun, OverrunKind, Overruns};
pub use observation::{Observation, Sign};
pub use outcome::{MAX_LISTED_VIOLATIONS, Outcome, Rule, TaskOutcome, Violation, WorstJob};
pub use progress::Progress;
pub use rules::{Checker, check};
pub use usage::{Measured, TaskUsage, Usage};
pub use verdict::{Findings, RunFacts, Stop, Verdict};

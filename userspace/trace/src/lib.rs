//! From what a run or a simulation did to its verdict. Nothing here needs the kernel.
//!
//! ```text
//! journal records → Translator ┐          ┌→ Judge → Judgement → Verdict
//!                              ├→ Events ─┤
//!                    simulator ┘          └→ Usage → Measured
//! ```
//!
//! [`check`] holds events to the protocol's rules and to a [`Guarantee`]. A [`Judge`] does that for a
//! real run, and also holds the program to its file. [`Usage`] measures a program in place of judging it.

mod accounting;
mod event;
pub mod feather;
mod finding;
mod guarantee;
pub mod journal;
mod judge;
mod judgement;
mod latencies;
mod measurement;
mod overrun;
mod process;
mod progress;
mod responses;
mod rules;
mod sleeps;
mod statistics;
mod usage;
mod verdict;
mod violation;

pub use event::{Event, EventKind, Events};
pub use finding::{Call, Finding, Findings, Intruder};
pub use guarantee::Guarantee;
pub use judge::{Judge, Slack, Tolerances, Workload, check, reaction_time};
pub use judgement::Judgement;
pub use latencies::{Latencies, Path};
pub use measurement::Measurement;
pub use overrun::{Overrun, OverrunKind, Overruns};
pub use process::{Exit, RealTimeThread};
pub use progress::Progress;
pub use responses::{Responses, WorstJob};
pub use statistics::Summary;
pub use usage::{Measured, TaskUsage, Usage};
pub use verdict::{RunFacts, Stop, Verdict};
pub use violation::{MAX_LISTED_VIOLATIONS, Rule, Violation};

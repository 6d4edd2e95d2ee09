//! Simulated schedules of a system.
//!
//! [`simulate`] produces [`Event`]s and holds them to a [`Claim`], with the checker of
//! [`frap_check`].
//!
//! ```
//! use frap_analysis::{Budget, Generator, Solver, analyze};
//! use frap_model::Protocol;
//! use frap_sim::{Claim, Scenario, simulate};
//!
//! let system = Generator::millisecond(3).system(1, 0)?;
//! let analysis = analyze(&system, Protocol::Frap, Solver::default(), Budget::UNLIMITED);
//! let outcome = simulate(&Claim::new(&system, &analysis), &Scenario::default())?.outcome;
//! assert!(outcome.violations.is_empty());
//! assert!(outcome.contended_requests > 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod plan;
mod simulator;

pub use frap_check::{
    Claim, Event, EventKind, MAX_LISTED_VIOLATIONS, Outcome, Rule, TaskOutcome, Violation,
    WorstJob, check,
};
pub use plan::{Plan, Step};
pub use simulator::{Releases, Scenario, Simulation, TooLarge, simulate};

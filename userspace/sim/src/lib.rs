//! Simulated schedules of a system.
//!
//! [`simulate`] produces events and holds them to a guarantee, with the checker of
//! [`frap_trace`].
//!
//! ```
//! use frap_analysis::{Budget, Generator, Solver, analyze};
//! use frap_model::Protocol;
//! use frap_sim::{Scenario, simulate};
//! use frap_trace::Guarantee;
//!
//! let system = Generator::millisecond(3).system(1, 0)?;
//! let analysis = analyze(&system, Protocol::Frap, Solver::default(), Budget::UNLIMITED);
//! let judgement = simulate(&Guarantee::new(&system, &analysis), &Scenario::default())?.judgement;
//! assert!(judgement.violations.is_empty());
//! assert!(judgement.contended_requests > 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod plan;
mod simulator;

pub use plan::{JobSteps, Step};
pub use simulator::{Releases, Scenario, Simulation, TooLarge, simulate};

//! Response-time bounds and spin-priority assignment for FRAP. Pure functions, no I/O.
//!
//! [`analyze`] bounds the tasks of a [`System`](frap_model::System) under a protocol, [`assign`]
//! chooses its spin priorities, and [`place`] its processors too. [`Explainer`] and [`Scaling`] say
//! why and by how much it fails. A [`Budget`] keeps the largest systems to seconds. A [`Generator`]
//! draws random systems.
//!
//! ```
//! use frap_analysis::{Budget, Scaling, Solver, analyze};
//! use frap_model::{Description, Duration, Protocol, Request, Resource, System, TaskDescription};
//!
//! let ms = Duration::from_ms;
//! let task = |name, cpu| TaskDescription {
//!     cpu: Some(cpu),
//!     requests: vec![Request::new("bus", 1)],
//!     ..TaskDescription::new(name, ms(3), ms(20))
//! };
//! let system = System::new(Description {
//!     resources: vec![Resource::new("bus", ms(1))],
//!     tasks: vec![task("left", 0), task("right", 1)],
//!     ..Description::default()
//! })?;
//!
//! let analysis = analyze(&system, Protocol::Frap, Solver::Greedy, Budget::STANDARD);
//! assert_eq!(analysis.tasks[0].terms.spin_delay, ms(1));
//! assert_eq!(analysis.tasks[0].bound(), Some(ms(5)));
//! let factor = Scaling::new(&system, &analysis).of_system(|_| {});
//! assert_eq!(factor.unwrap().to_string(), "4.000");
//! # Ok::<(), frap_model::ModelError>(())
//! ```

mod analyze;
mod assign;
mod bounds;
mod budget;
pub mod experiment;
mod explain;
mod fixed_point;
mod generate;
mod place;
mod scaling;

pub use analyze::{analyze, analyze_mrsp_with, analyze_table, is_schedulable};
pub use assign::{Assignment, Feasibility, Method, assign, verdict};
pub use bounds::{
    Analysis, ChainResult, Schedulability, Solver, TaskResult, Term, Terms, mrsp, with_interrupts,
};
pub use budget::Budget;
pub use explain::{Explainer, Explanation};
pub use generate::{GenerateError, Generator};
pub use place::{Change, GivenPriorities, Placed, Placement, Progress, Setting, place};
pub use scaling::Scaling;

//! Response-time bounds and spin-priority assignment for FRAP. Pure functions, no I/O.
//!
//! A [`Description`] is checked into a [`System`]. So is a [`Specification`], which adds jitter,
//! non-preemptive stretches, background tasks and interrupts. [`analyze`] bounds a system's tasks
//! under a [`Protocol`], [`assign`] chooses its spin priorities, and [`place`]
//! its processors too. [`explain`] and [`scaling_factor`] say why and by how
//! much it fails. A [`Budget`] keeps the largest systems to seconds. A [`Generator`] draws
//! random systems.
//!
//! ```
//! use frap_analysis::*;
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
//! let analysis = analyze(&system, Protocol::Frap, Solver::Greedy);
//! assert_eq!(analysis.tasks[0].terms.spin_delay, ms(1));
//! assert_eq!(analysis.tasks[0].bound(), Some(ms(5)));
//! assert_eq!(scaling_factor(&system, Protocol::Frap).unwrap().to_string(), "4.000");
//! # Ok::<(), ModelError>(())
//! ```

mod analyze;
mod assign;
mod bounds;
mod budget;
mod choice;
mod explain;
mod factor;
mod fixed_point;
mod generate;
mod model;
mod place;
mod scaling;
mod time;

pub use analyze::{analyze, analyze_table, analyze_within, is_schedulable};
pub use assign::{Assignment, assign, assign_within, verdict};
pub use bounds::{Analysis, Outcome, TaskResult, Term, Terms, mrsp, with_interrupts};
pub use budget::Budget;
pub use choice::{Method, Protocol, Solver, UnknownChoice, Verdict};
pub use explain::{Explainer, Explanation, explain};
pub use factor::Factor;
pub use generate::{GenerateError, Generator};
pub use model::{
    Cause, Cpu, Description, Entry, ExtraCause, ExtraError, ExtraOverheads, Feature, Field,
    Interrupt, Lock, LockId, LockUse, ModelError, NonPreemptive, Overheads, Place, PosixNames,
    Priority, Request, Resource, Section, Specification, SpecificationError, SpinPriority,
    SpinTable, System, Task, TaskDescription, TaskExtras, TaskId, Unsupported, limits,
};
pub use place::{
    Change, GivenPriorities, Placed, Placement, Progress, Setting, place, place_within,
};
pub use scaling::{Scaling, scaling_factor};
pub use time::{Duration, Instant};

//! Loads, runs and measures systems on the kernel, on this machine or in a guest: the [`Target`].
//!
//! A [`Runner`] runs some [`Work`] as a system's tasks, and judges it. [`measure`] and [`infer`] find
//! a program's times, and a [`Deployment`] starts one for good. [`overheads`] measures the kernel, and
//! [`doctor`] looks at the machine.

mod calibration_cache;
mod costs;
mod deploy;
pub mod doctor;
mod error;
mod global_table;
mod guest;
mod interruption;
mod machine_name;
mod measure;
pub mod overheads;
mod pacer;
pub mod posix;
mod process_scan;
mod processes;
mod program;
mod recorder;
mod request;
mod rtspin;
mod run;
mod setup;
mod synthetic;
mod target;
mod work;

pub use costs::{Costs, StatedCosts};
pub use deploy::{Deployment, Loaded};
pub use error::{Error, Result};
pub use frap_vm::Platform;
pub use global_table::{GlobalTable, LoadedTable, TableEntry};
pub use guest::serve;
pub use measure::{add_overheads, infer, measure};
pub use rtspin::{Rtspin, RtspinJobs, release_waiting_tasks};
pub use run::{Run, Runner};
pub use setup::Setup;
pub use target::Target;
pub use work::{ProgramOutput, Work};

//! Runs a FRAP system on the kernel, and measures the kernel's overheads.
//!
//! A [`Setup`] loads a system. [`trace_synthetic`] and [`trace_program`] run one and give its
//! records, which a [`Judge`] turns into a verdict. Judging, [`Layout`] and [`feather`] work
//! anywhere. The rest needs the frap module.
//!
//! ```
//! use frap_analysis::Generator;
//! use frap_model::SpinTable;
//! use frap_rig::Layout;
//!
//! let system = Generator::millisecond(2).system(1, 0)?;
//! let layout = Layout::new(&system, &SpinTable::msrp(&system))?;
//! let most_urgent = system.tasks_on(0)[0];
//! assert_eq!(layout.priorities[most_urgent], 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod burn;
mod census;
pub mod doctor;
mod ending;
mod error;
mod excerpt;
mod family;
pub mod feather;
mod incidents;
mod judge;
mod layout;
pub mod overheads;
mod pacer;
pub mod posix;
mod program;
mod recorder;
mod recording;
mod setup;
mod statistics;
pub mod stream;
mod translator;
mod workload;

pub use burn::Burner;
pub use census::RealTimeThread;
pub use ending::{Ending, Exit, PosixEnding};
pub use error::{Error, Result};
pub use excerpt::Excerpt;
pub use family::cannot_start;
pub use frap_uapi::journal::Record;
pub use judge::{Judge, tolerance};
pub use layout::Layout;
pub use program::trace_program;
pub use recorder::Sink;
pub use recording::{Recording, record};
pub use setup::Setup;
pub use statistics::Summary;
pub use translator::{Observer, Translator};
pub use workload::trace_synthetic;

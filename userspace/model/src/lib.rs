//! The model of a system: a [`Description`] as written, and the [`System`] checked from it.
//!
//! A description has the keys of a system file, with nothing checked and no default filled in. In a
//! system, each [`Task`] has a processor and an [`Activation`], and sees locks in place of resources.
//! A [`Protocol`] says how those locks behave, and a [`SpinTable`] at which priority each task waits.
//!
//! ```
//! use frap_model::{Description, Duration, Feature, Interrupt, System, TaskDescription};
//!
//! let ms = Duration::from_ms;
//! let system = System::new(Description {
//!     tasks: vec![TaskDescription {
//!         jitter: ms(2),
//!         ..TaskDescription::new("sensor", ms(3), ms(10))
//!     }],
//!     interrupts: vec![Interrupt::new("network", 0, ms(1), ms(20))],
//!     ..Description::default()
//! })?;
//! assert_eq!(system.features(), [Feature::Jitter, Feature::Interrupts]);
//! assert_eq!(system.tasks()[0].activation.jobs_in(ms(9)), 2);
//! # Ok::<(), frap_model::ModelError>(())
//! ```

mod activation;
mod chain;
mod check;
pub mod defaults;
mod derive;
mod description;
mod error;
mod factor;
mod features;
pub mod limits;
mod overheads;
mod posix;
mod priority;
mod protocol;
pub mod spelling;
mod spin_table;
mod system;
mod task;
mod time;

pub use activation::Activation;
pub use chain::Chain;
pub use description::{
    ChainDescription, Description, Interrupt, Request, Resource, TaskDescription,
};
pub use error::{Cause, ModelError, Place};
pub use factor::Factor;
pub use features::{Feature, Unsupported};
pub use overheads::Overheads;
pub use posix::{PosixNames, PosixThread};
pub use priority::{Priority, SpinPriority};
pub use protocol::{PreemptedWaiter, Properties, Protocol, SpinRule};
pub use spin_table::SpinTable;
pub use system::System;
pub use task::{Cpu, Lock, LockId, LockUse, NonPreemptive, Section, Task, TaskId};
pub use time::{Duration, Instant};

//! The model of a system: a [`Specification`] as written, and the [`System`] checked from it.

mod check;
mod check_extras;
pub(crate) mod defaults;
mod derive;
mod description;
mod error;
mod features;
mod groups;
pub mod limits;
mod overheads;
mod posix;
mod priority;
mod specification;
mod system;
mod table;
mod task;

pub use description::{Description, Request, Resource, TaskDescription};
pub use error::{
    Cause, Entry, ExtraCause, ExtraError, Field, ModelError, Place, SpecificationError,
};
pub use features::{Feature, Unsupported};
pub use overheads::{ExtraOverheads, Overheads};
pub use posix::PosixNames;
pub use priority::{Priority, SpinPriority};
pub use specification::{Interrupt, NonPreemptive, Specification, TaskExtras};
pub use system::System;
pub use table::SpinTable;
pub use task::{Cpu, Lock, LockId, LockUse, Section, Task, TaskId};

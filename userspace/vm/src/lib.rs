//! Builds frap's kernel and module, and runs commands on them under QEMU.
//!
//! The first use installs what the host lacks ([`setup`]) and builds the kernel ([`Kernel`]),
//! which takes minutes. After that a guest ([`Vm`]) boots in seconds. [`MachineKernel`] builds one
//! for a real machine.
//!
//! ```
//! use std::time::Duration;
//!
//! let guest = frap_vm::Vm::new().cpus(3).time_limit(Duration::from_secs(120));
//! let outcome = guest.output(["sh", "-c", "nproc; cat /proc/litmus/active_plugin"])?;
//! assert_eq!(outcome.stdout_text(), "3\nP-FP\n");
//! # Ok::<(), frap_vm::Error>(())
//! ```
//!
//! A kernel warning, a panic or a hang is an [`Error::Guest`] that carries the kernel's log.

mod build;
mod cache;
mod error;
mod files;
mod guest;
mod process;
mod progress;
pub mod setup;
mod sources;

pub use build::{Built, Change, Flavour, Kernel, MachineKernel, Variant};
pub use cache::cache_folder;
pub use error::{Error, Failure, Result};
pub use guest::{Clock, DEFAULT_SHIFT, MAX_CPUS, Outcome, Vm, is_variable_name};

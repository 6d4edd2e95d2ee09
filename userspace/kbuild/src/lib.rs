//! Builds the patched kernel and the module: a [`Kernel`] for a guest, or a [`MachineKernel`] for a
//! real machine. The first use installs what the host lacks, and takes minutes.

mod arch;
mod config;
mod guest;
mod machine;
mod make;
mod package;
mod sources;
mod tree;
mod variant;
mod version;

pub use config::Change;
pub use guest::Kernel;
pub use machine::{Built, MachineKernel};
pub use variant::{GuestKernel, Variant};

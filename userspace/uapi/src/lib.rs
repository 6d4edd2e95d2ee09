//! The frap module's interface, for frap's own tools and libraries. A user's program needs only
//! `frap-client`, which is built on this crate.

pub mod arch;
pub mod clock;
mod error;
pub mod ioctl;
pub mod proc;
pub mod sched;
pub mod system;
pub mod table;
pub mod trace;

/// The numbers and structures of `kmod/include/frap.h`.
#[allow(missing_docs, non_camel_case_types, clippy::undocumented_unsafe_blocks)]
#[rustfmt::skip]
#[path = "../../../kmod/include/frap.rs"]
pub mod bindings;

/// The ring in which the kernel and a system's tasks record what happens.
pub mod journal {
    pub use frap_protocol::{Journal, Record};
}

pub use error::{Error, Explain, Result};

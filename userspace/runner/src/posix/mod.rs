//! Unmodified POSIX programs, which frap reaches through a preloaded library.
//!
//! [`watch`] runs one on any Linux kernel and records what its threads do, and a [`Survey`] makes a
//! system of the records. A [`Preload`] then runs the program as that system.

mod elf;
mod executable;
mod language;
mod plan;
mod preload;
mod survey;
mod watch;

pub use executable::check_program;
pub use language::language_of;
pub use plan::check_names;
pub use preload::Preload;
pub use survey::{Survey, Surveyor};
pub use watch::watch;

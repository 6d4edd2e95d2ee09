//! Running unmodified POSIX programs, which frap reaches through a preloaded library.
//!
//! One is first watched on any Linux kernel, and a system is inferred from its records. A [`Preload`]
//! then runs the program as that system.

mod config;
mod executable;
mod keeper;
mod language;
mod preload;
mod watch;

pub use config::check_names;
pub use executable::check_program;
pub(crate) use language::language_of;
pub use preload::Preload;
pub(crate) use watch::watch;

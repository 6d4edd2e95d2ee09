//! The machine that frap runs on: the packages that it needs, frap's cache, files that are safe to
//! interrupt, and child processes that cannot outlive frap.

mod arch;
pub mod cache;
pub mod cross;
mod error;
pub mod files;
pub mod process;
pub mod setup;

pub use arch::Arch;
pub use error::{Context, Error, Result};

/// Tells the user what a slow step is doing. Unlike `eprintln!`, it does not panic on a closed pipe.
pub fn say(message: impl std::fmt::Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "frap: {message}");
}

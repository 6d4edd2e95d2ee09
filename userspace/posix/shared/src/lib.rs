//! The memory that frap shares with the library that it preloads into a POSIX program.
//!
//! frap puts a [`Plan`] on a [`Board`], and names the board in the program's environment. Every
//! process of the program maps it, and leaves [`Note`]s there. frap carries the library, so both sides
//! are always of one version, and nothing here is a stored format.

mod board;
mod foreign_lock;
mod note;
mod plan;
mod standing;

pub use board::Board;
pub use foreign_lock::ForeignLock;
pub use note::{Note, NoteReader, Sleep};
pub use plan::{Place, Plan, ThreadName};
pub use standing::{Standing, is_real_time};

/// The environment variable that holds the board's path.
pub const VARIABLE: &str = "FRAP_BOARD";

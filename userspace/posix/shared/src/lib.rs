//! The memory that frap shares with the library that it preloads into a POSIX program.
//!
//! frap puts a [`Config`] into a [`SharedMemory`], and names that in the program's environment. Every
//! process of the program maps it, and leaves [`Message`]s there. frap carries the library, so both sides
//! are always of one version, and nothing here is a stored format.

mod call;
mod config;
mod memory;
mod message;
mod scheduling;

pub use call::{Call, Channel, Due};
pub use config::{Config, ListedTask, ListedThread, Place, Separator, ThreadName};
pub use memory::SharedMemory;
pub use message::{Message, MessageReader};
pub use scheduling::{Policy, Scheduling, is_real_time, lowest_cpu, policy_of};

/// The environment variable that holds the shared memory's path.
pub const VARIABLE: &str = "FRAP_SHARED_MEMORY";

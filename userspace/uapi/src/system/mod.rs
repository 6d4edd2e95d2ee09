//! Systems: named tasks and locks, with a table and processors of their own.
//!
//! `frap load` and `frap run` [make](Blueprint::make) a system and start a program inside it. The
//! program needs only [`Task`](crate::Task) and [`Mutex`](crate::Mutex); the rest of this module is
//! for tools.

mod blueprint;
mod discovery;
mod express;
mod joining;
pub(crate) mod local;
mod manifest;
mod mapping;
mod member;
pub(crate) mod raw_mutex;
pub(crate) mod refusal;

pub use blueprint::Blueprint;
pub use discovery::{SPARE_LOCKS, discovered};
pub use express::{Express, thread_pointer};
pub use manifest::{Manifest, ResourceName, TaskName};
pub use member::Member;
pub(crate) use raw_mutex::Patience;
pub use raw_mutex::RawMutex;

//! Real-time threads and FRAP locks, on a kernel with the frap module.
//!
//! A program names its tasks and locks as its system file does. It holds no priority, processor or
//! lock id, so the file can change with no rebuild. Start it with `frap run` or `frap load`.
//!
//! ```no_run
//! use frap_client::{Mutex, Task};
//!
//! let position = Mutex::open("state", 0.0)?;
//! let mut task = Task::begin("control")?;
//! for _ in 0..100 {
//!     *position.lock()? += 0.5;
//!     task.wait_next_period()?;
//! }
//! # Ok::<(), frap_client::Error>(())
//! ```
//!
//! The module [`litmus`] is for programs that give the kernel's numbers themselves, as those for
//! LITMUS^RT do. The static library offers both ways to C and C++, through `frap_client.h` and
//! `frap_client.hpp`.

mod c_api;
mod control_page;
mod fast_path;
mod held_resources;
pub mod litmus;
mod mutex;
pub mod raw;
mod raw_mutex;
mod refusal;
mod system;
mod task;
mod thread_page;
mod thread_setup;
mod thread_state;

pub use frap_uapi::{Error, Result};
pub use litmus::{Lock, LockType, Params, RealTime};
pub use mutex::{Mutex, MutexGuard};
pub use task::Task;

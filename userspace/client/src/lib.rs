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
//! [`RealTime`] and [`Lock`] are for programs that give the kernel's numbers themselves, as those
//! for LITMUS^RT do. There, priority 1 is the most urgent and 511 the least. The static library
//! offers both ways to C and C++, through `frap_client.h` and `frap_client.hpp`.

mod c_api;
pub mod calls;
mod control_page;
mod error;
mod lock;
mod mutex;
pub mod plugin;
mod real_time;
pub mod system;
pub mod table;
mod task;
pub mod trace;

/// The kernel's interface, generated from `kmod/include/frap.h`.
#[allow(missing_docs, non_camel_case_types, clippy::undocumented_unsafe_blocks)]
#[rustfmt::skip]
#[path = "../../../kmod/include/frap.rs"]
pub mod uapi;

pub use control_page::ControlPage;
pub use error::{Error, Result};
pub use lock::{Guard, Lock, LockType};
pub use mutex::{Mutex, MutexGuard};
pub use real_time::{Budget, Params, RealTime};
pub use task::Task;

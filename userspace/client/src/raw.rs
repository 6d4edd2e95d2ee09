//! What lies below [`Task`] and [`Mutex`], for frap's preloaded library and its synthetic tasks. A
//! user's program needs none of it, and it may change in any release.

use crate::{Mutex, Result, Task};
use frap_uapi::system::LoadedSystem;

pub use crate::fast_path::FastPath;
pub use crate::raw_mutex::RawMutex;
pub use crate::system::process_system;
pub use crate::thread_setup::set_preloaded;
pub use crate::thread_state::{disown_job, end_thread, prepare_thread, wait_for_job};

/// Like [`Task::begin`], for a tool whose threads belong to different systems.
pub fn begin_task(system: &LoadedSystem, name: &str) -> Result<Task> {
    Task::begin_in(system, name)
}

/// Like [`Mutex::open`], for a tool whose threads belong to different systems.
pub fn open_mutex<T>(system: &LoadedSystem, name: &str, data: T) -> Result<Mutex<T>> {
    Mutex::open_in(system, name, data)
}

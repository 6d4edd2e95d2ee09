//! The system that the process was started in.

use crate::thread_state;
use frap_uapi::Result;
use frap_uapi::system::LoadedSystem;
use std::sync::OnceLock;

/// The system that the process was started in. The kernel is asked until it has given one.
pub fn process_system() -> Result<&'static LoadedSystem> {
    static SYSTEM: OnceLock<LoadedSystem> = OnceLock::new();
    if let Some(system) = SYSTEM.get() {
        return Ok(system);
    }
    // A child runs its fork handlers in the order of their registration. Doing this early lets those
    // of the program, and of the preloaded library, find the parent's task already forgotten.
    thread_state::register_fork_handler();
    let system = LoadedSystem::of_this_thread()?;
    Ok(SYSTEM.get_or_init(|| system))
}

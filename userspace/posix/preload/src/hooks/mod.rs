//! The calls that the program makes. Each goes to the mode, or to the C library if there is none.

mod call;
mod loader;
mod locks;
mod scheduling;
mod system_calls;
mod threads;
mod timers;
mod waits;

pub(crate) use threads::follow_process;

/// Looks up each of the C library's calls now, so that no job has to.
pub(crate) fn find_all() {
    locks::find_all();
    scheduling::find_all();
    system_calls::find_all();
    threads::find_all();
    timers::find_all();
    waits::find_all();
}

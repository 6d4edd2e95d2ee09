//! Records the calls that the library refuses. A program may ignore the result, and go on without its
//! lock, so a traced run must learn of them.

use crate::system::process_system;
use crate::thread_state::STATE;
use frap_uapi::system::LoadedSystem;
use frap_uapi::{Error, bindings};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A loop of refused calls would otherwise fill the journal.
const MAX_PER_PROCESS: u32 = 100;

pub(crate) fn record_in(
    system: &LoadedSystem,
    call: bindings::frap_refused,
    errno: i32,
    resource: u32,
) {
    static RECORDED: AtomicU32 = AtomicU32::new(0);
    let one_more = |count| (count < MAX_PER_PROCESS).then_some(count + 1);
    if system.journal().is_some() && RECORDED.fetch_update(Relaxed, Relaxed, one_more).is_ok() {
        let (kind, high) = (
            bindings::FRAP_EVENT_REFUSED_CALL,
            (errno as u32) << 16 | call,
        );
        STATE.with(|state| state.record(system, kind, high, resource));
    }
}

/// For a call that is about no resource, in the process's system if it has one. Returns `errno`.
#[cold]
pub(crate) fn record(call: bindings::frap_refused, errno: i32) -> i32 {
    if let Ok(system) = process_system() {
        record_in(system, call, errno, bindings::FRAP_RECORD_NO_RESOURCE);
    }
    errno
}

/// For `inspect_err`.
pub(crate) fn of(call: bindings::frap_refused) -> impl Fn(&Error) {
    move |error| _ = record(call, error.errno())
}

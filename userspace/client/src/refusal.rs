//! Records the calls that the library refuses. A program may ignore the result, and go on without its
//! lock, so a traced run must learn of them.

use super::Member;
use super::local::LOCAL;
use crate::{Error, uapi};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A loop of refused calls would otherwise fill the journal.
const MOST_OF_ONE_PROCESS: u32 = 100;

pub(crate) fn record_in(system: &Member, call: uapi::frap_refused, errno: i32, resource: u32) {
    static RECORDED: AtomicU32 = AtomicU32::new(0);
    let one_more = |count| (count < MOST_OF_ONE_PROCESS).then_some(count + 1);
    if system.journal().is_some() && RECORDED.fetch_update(Relaxed, Relaxed, one_more).is_ok() {
        let (kind, high) = (uapi::FRAP_EVENT_REFUSED_CALL, (errno as u32) << 16 | call);
        LOCAL.with(|local| local.record(system, kind, high, resource));
    }
}

/// For a call that is about no resource, in the process's system if it has one. Returns `errno`.
#[cold]
pub(crate) fn record(call: uapi::frap_refused, errno: i32) -> i32 {
    if let Ok(system) = Member::of_this_process() {
        record_in(system, call, errno, uapi::FRAP_RECORD_NO_RESOURCE);
    }
    errno
}

/// For `inspect_err`.
pub(crate) fn of(call: uapi::frap_refused) -> impl Fn(&Error) {
    move |error| _ = record(call, error.errno())
}

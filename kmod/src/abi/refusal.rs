// SPDX-License-Identifier: GPL-2.0

//! Records the calls that fail in a traced system. Programs often ignore the result, and go on
//! without their lock.

use crate::sys::{self, plugin};
use crate::thread::{events, Thread};
use crate::uapi;
use kernel::{bindings, prelude::*};

/// Returns `error`. The calls that take names are left to the client library, which refuses most
/// misuse without asking the kernel.
#[cold]
pub(super) fn record(command: u32, error: Error) -> Error {
    let call = match command {
        // This one has a record of its own.
        uapi::LITMUS_LOCK if error == EACCES => return error,
        uapi::LITMUS_LOCK => uapi::FRAP_REFUSED_LOCK,
        uapi::LITMUS_UNLOCK => uapi::FRAP_REFUSED_UNLOCK,
        uapi::LITMUS_OPEN_LOCK => uapi::FRAP_REFUSED_OPEN,
        uapi::LITMUS_SET_TASK_PARAMS => uapi::FRAP_REFUSED_BEGIN,
        uapi::LITMUS_COMPLETE_JOB
        | uapi::LITMUS_WAIT_FOR_JOB
        | uapi::LITMUS_WAIT_FOR_RELEASE
        | uapi::FRAP_END_JOB
        | uapi::FRAP_START_JOB
        | uapi::FRAP_COMPLETE_NON_PREEMPTIVE => uapi::FRAP_REFUSED_END_JOB,
        uapi::LITMUS_NULL_CALL..=uapi::LITMUS_GET_BUDGET => uapi::FRAP_REFUSED_OTHER,
        _ => return error,
    };
    let owner_died = sys::error(bindings::EOWNERDEAD);
    if ![owner_died, EINTR, ERESTARTSYS, ERESTARTNOINTR].contains(&error) {
        let errno = error.to_errno().unsigned_abs() as u16;
        plugin::with_current(|thread: &Thread| events::refused(&thread.lock(), call, errno));
    }
    error
}

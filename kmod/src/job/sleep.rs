// SPDX-License-Identifier: GPL-2.0

//! Sleeps that part one job from the next. The journal gets a completion and a release for them, so
//! that its reader need not guess where a job ends.

use crate::thread::{events, JobWait, Locked};
use crate::uapi::*;

/// The thread blocks for this reason.
pub(super) fn begin(state: &mut Locked<'_>, reason: frap_block) {
    if !state.is_traced() || state.is_holding() || state.job().wait().is_some() {
        return;
    }
    // A thread that gave no name cannot say which of its sleeps end a job.
    let any_sleep = state.is_sporadic() && !state.is_named() && !state.job().ends_by_call();
    let wait = match reason {
        FRAP_BLOCK_START => JobWait::SyncRelease,
        FRAP_BLOCK_SLEEP => match state.thread.page.take_next_release() {
            None if !any_sleep => return,
            due => JobWait::Sleep(due),
        },
        _ => return,
    };
    events::journal(state, FRAP_EVENT_COMPLETION, 0);
    if let Some(job) = state.job_mut() {
        job.set_wait(Some(wait));
    }
}

/// The thread wakes. A job cannot be due later than it is ready.
pub(super) fn end(state: &mut Locked<'_>, now: u64) {
    let Some(JobWait::Sleep(due)) = state.job().wait() else {
        return;
    };
    let due = due.or(state.absolute_sleep_end()).unwrap_or(now);
    events::journal(state, FRAP_EVENT_RELEASE, due.min(now));
    if let Some(job) = state.job_mut() {
        job.set_wait(None);
    }
}

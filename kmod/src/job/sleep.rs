// SPDX-License-Identifier: GPL-2.0

//! Sleeps that part one job from the next. The journal gets a completion and a release for them, so
//! that its reader need not guess where a job ends.

use crate::thread::{events, Boundary, JobWait, Locked};
use crate::uapi::*;

/// The thread blocks for this reason.
pub(super) fn begin(state: &mut Locked<'_>, reason: frap_block) {
    let awaits_event = state.job().boundary() == Boundary::AtNextSleep;
    if !(state.is_traced() || awaits_event) || state.is_holding() || state.job().wait().is_some() {
        return;
    }
    // A thread that gave no name cannot say which of its sleeps end a job.
    let any_sleep = state.is_sporadic() && !state.is_named() && !state.job().ends_by_call();
    let wait = match reason {
        FRAP_BLOCK_START => JobWait::SyncRelease,
        FRAP_BLOCK_SLEEP if awaits_event => JobWait::Event,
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
    let (kind, due) = match state.job().wait() {
        Some(JobWait::Sleep(due)) => (FRAP_EVENT_RELEASE, due),
        Some(JobWait::Event) => (FRAP_EVENT_SPORADIC_RELEASE, None),
        Some(JobWait::SyncRelease) | None => return,
    };
    let due = due.or(state.absolute_sleep_end()).unwrap_or(now);
    events::journal(state, kind, due.min(now));
    if let Some(job) = state.job_mut() {
        job.set_wait(None);
    }
}

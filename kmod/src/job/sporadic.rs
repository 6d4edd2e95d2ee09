// SPDX-License-Identifier: GPL-2.0

//! The two calls around a program's own wait for an event.
//!
//! The thread runs at its priority on the way into that wait and out of it, and all that time must be
//! some job's. So a job lasts until the thread sleeps, and the next begins as it wakes.

use super::{completion, pipeline};
use crate::lock::adoption::adopt;
use crate::sys::cpu;
use crate::thread::{events, Boundary, Completion, Locked, Thread};
use crate::uapi;
use kernel::prelude::*;

/// The thread's state, if it is in a job that it may end by itself.
fn in_job(thread: &Thread) -> Result<Locked<'_>> {
    let mut state = thread.lock();
    adopt(&mut state);
    if !state.is_real_time()
        || state.jobs().awaits_release()
        || state.job().next_trigger().is_some()
    {
        Err(EINVAL)
    } else if state.holds_any_lock() {
        Err(EBUSY)
    } else {
        Ok(state)
    }
}

fn set_boundary(state: &mut Locked<'_>, boundary: Boundary) {
    if let Some(job) = state.job_mut() {
        job.set_boundary(boundary);
    }
}

/// No event released the first job, so the first event may come at any time after it.
fn note_start_up(state: &Locked<'_>) {
    if state.jobs().number() == 1 {
        events::journal(state, uapi::FRAP_EVENT_START_UP, 0);
    }
}

pub(crate) fn end_job(thread: &Thread) -> Result {
    let mut state = in_job(thread)?;
    note_start_up(&state);
    pipeline::trigger(&mut state);
    set_boundary(&mut state, Boundary::AtNextSleep);
    drop(state);
    pipeline::wake_successors(thread);
    Ok(())
}

pub(crate) fn start_job(thread: &Thread) -> Result {
    let mut state = in_job(thread)?;
    let boundary = state.job().boundary();
    set_boundary(&mut state, Boundary::None);
    match boundary {
        Boundary::Passed => return Ok(()),
        Boundary::AtNextSleep => {}
        // A loop may begin with its wait.
        Boundary::None if state.jobs().number() == 1 => note_start_up(&state),
        Boundary::None => return Err(EINVAL),
    }
    events::completed(&state, Completion::Voluntary);
    let now = cpu::now();
    let executed = state.jobs().executed(now);
    state.job_mut().ok_or(EINVAL)?.release_by_waking(None, now);
    events::dated(&state);
    events::ran_on(&state, executed);
    events::journal(&state, uapi::FRAP_EVENT_SPORADIC_RELEASE, 0);
    completion::yield_between_jobs(state);
    Ok(())
}

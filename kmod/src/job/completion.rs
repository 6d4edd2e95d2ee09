// SPDX-License-Identifier: GPL-2.0

//! The calls by which the current thread ends a job and waits for the next.

use super::{sequence, stretch, watchdog};
use crate::lock::adoption::adopt;
use crate::sys::plugin;
use crate::sys::task::{self, Signals};
use crate::thread::{Ending, Locked, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::prelude::*;

/// Ends the job. The thread does not run in user mode again before the next one is released.
pub(crate) fn complete(thread: &Thread) -> Result {
    let mut it = thread.lock();
    if let Some(job) = it.job_mut().filter(|_| thread.page.defer()) {
        job.defer_completion(Ending::Finished);
        return Ok(());
    }
    advance(it, Ending::Finished, None)
}

/// Ends a job that is one non-preemptive section. If the thread left the section first, a task that
/// it had kept waiting could preempt it before the job had ended.
pub(crate) fn complete_non_preemptive(thread: &Thread) -> Result {
    let it = thread.lock();
    thread.page.end_section();
    advance(it, Ending::Finished, None)
}

/// Completes jobs until the current one has this number.
pub(crate) fn wait_for(thread: &Thread, number: u32) -> Result {
    loop {
        let it = thread.lock();
        if !it.is_real_time() {
            return Err(EINVAL);
        }
        if it.jobs().number() >= number {
            return Ok(());
        }
        if Signals::Any.pending() {
            return Err(ERESTARTSYS);
        }
        advance(it, Ending::Finished, None)?;
    }
}

/// Ends the job and waits for the next, a period after it or at the thread's phase after `start`.
pub(super) fn advance(mut it: Locked<'_>, ending: Ending, start: Option<u64>) -> Result {
    overhead::stamp(uapi::FRAP_TS_COMPLETE);
    let ended = sequence::end(&mut it, ending, start);
    overhead::stamp(uapi::FRAP_TS_COMPLETE + 1);
    match it.jobs().is_awaited() {
        true => await_release(it),
        false => give_way(it),
    }
    ended
}

/// The next job is due already. A task that a section of the last one kept waiting must run first,
/// and nothing else would make the scheduler choose again.
#[cold]
fn give_way(mut it: Locked<'_>) {
    watchdog::on_yield(&mut it);
    stretch::on_yield(&mut it);
    drop(it);
    task::reschedule();
}

/// Sleeps until the job that is set up is released.
///
/// A signal sends the thread through Linux's handling of it, so that it can stop or die at once. It
/// then comes back here before it runs any code of its own, a handler included.
pub(super) fn await_release(mut it: Locked<'_>) {
    let thread = it.thread;
    if !it.jobs().is_awaited() {
        return;
    }
    // It is about to sleep, and then must be able to answer a signal.
    let _sleeps = sequence::throttle(&mut it, false);
    drop(it);
    if task::sleep_until(Signals::Any, || !thread.lock().jobs().is_awaited()).is_err() {
        plugin::call_on_user_return(&thread.task);
    }
}

/// On the way to user mode: ends a job that is due to end, unless a section puts that off, and waits
/// for a job that has yet to be released.
pub(crate) fn settle(thread: &Thread) {
    let mut it = thread.lock();
    adopt(&mut it);
    match it
        .job()
        .pending_completion()
        .filter(|_| !it.is_holding() && !thread.page.defer())
    {
        // It fails only if the thread has left the policy, which also ends the job.
        Some(ending) => _ = advance(it, ending, None),
        None => await_release(it),
    }
}

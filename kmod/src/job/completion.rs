// SPDX-License-Identifier: GPL-2.0

//! The calls by which the current thread ends a job and waits for the next.

use super::{np_section, pipeline, sequence, watchdog};
use crate::lock::adoption::adopt;
use crate::sys::plugin;
use crate::sys::task::{self, Signals};
use crate::thread::{Completion, Locked, Thread};
use crate::trace::overhead;
use crate::uapi;
use core::sync::atomic::Ordering::{Acquire, Relaxed};
use kernel::prelude::*;

/// Ends the job. The thread does not run in user mode again before the next one is released.
pub(crate) fn complete(thread: &Thread) -> Result {
    let mut state = thread.lock();
    if let Some(job) = state.job_mut().filter(|_| thread.page.delay_preemption()) {
        job.defer_completion(Completion::Voluntary);
        return Ok(());
    }
    complete_and_wait(state, Completion::Voluntary, None)
}

/// Ends a job that is one non-preemptive section. If the thread left the section first, a task that
/// it had kept waiting could preempt it before the job had ended.
pub(crate) fn complete_non_preemptive(thread: &Thread) -> Result {
    let state = thread.lock();
    thread.page.end_section();
    complete_and_wait(state, Completion::Voluntary, None)
}

/// Completes jobs until the current one has this number.
pub(crate) fn wait_for(thread: &Thread, number: u32) -> Result {
    loop {
        let state = thread.lock();
        if !state.is_real_time() {
            return Err(EINVAL);
        }
        if state.jobs().number() >= number {
            return Ok(());
        }
        if Signals::Any.pending() {
            return Err(ERESTARTSYS);
        }
        complete_and_wait(state, Completion::Voluntary, None)?;
    }
}

/// Ends the job and waits for the next, a period after it or at the thread's phase after `start`.
pub(super) fn complete_and_wait(
    mut state: Locked<'_>,
    completion: Completion,
    start: Option<u64>,
) -> Result {
    overhead::stamp(uapi::FRAP_TS_COMPLETE);
    let ended = sequence::end(&mut state, completion, start);
    overhead::stamp(uapi::FRAP_TS_COMPLETE + 1);
    if state.triggered().is_some() {
        let thread = state.thread;
        drop(state);
        pipeline::wake_successors(thread);
        state = thread.lock();
    }
    if state.jobs().awaits_release() {
        await_release(state);
    } else {
        yield_between_jobs(state);
    }
    ended
}

/// The next job is due already. A task that a section of the last one kept waiting must run first,
/// and nothing else would make the scheduler choose again.
#[cold]
pub(super) fn yield_between_jobs(mut state: Locked<'_>) {
    watchdog::on_yield(&mut state);
    np_section::on_yield(&mut state);
    drop(state);
    task::reschedule();
}

/// Sleeps until the job that is set up is released.
///
/// A signal sends the thread through Linux's handling of it, so that it can stop or die at once. It
/// then comes back here before it runs any code of its own, a handler included. Only a thread that
/// is cancelled goes on at once, and it then runs below everything else until the release.
pub(super) fn await_release(mut state: Locked<'_>) {
    let thread = state.thread;
    if !state.jobs().awaits_release() {
        return;
    }
    // It is about to sleep, and then must be able to answer a signal.
    let _sleeps = sequence::throttle(&mut state, false);
    thread.released.store(false, Relaxed);
    drop(state);
    let is_released = || {
        thread.released.load(Acquire) || {
            let mut state = thread.lock();
            pipeline::take_trigger(&mut state);
            !state.jobs().awaits_release()
        }
    };
    if task::sleep_until(Signals::Any, is_released).is_ok() {
        return;
    }
    if task::is_cancelled() {
        unwind_before_release(thread);
    } else {
        plugin::call_on_user_return(&thread.task);
    }
}

/// The thread's clean-up may take locks, which the bounds allow for only in a job. Without its token
/// it must ask the kernel for them, where it [waits for the release](before_request).
#[cold]
fn unwind_before_release(thread: &Thread) {
    let mut state = thread.lock();
    pipeline::on_cancel(&mut state);
    let awaited = state.jobs().awaits_release();
    let changed = sequence::throttle(&mut state, awaited);
    thread.page.publish_token(0);
    drop(state);
    if let Some(cpu) = changed {
        plugin::reconsider(cpu);
    }
}

/// Locks the current thread's state for a request, once the thread is in a job.
#[inline(always)]
pub(crate) fn before_request(thread: &Thread) -> Result<Locked<'_>> {
    #[cold]
    fn wait(thread: &Thread) -> Result<Locked<'_>> {
        task::sleep_until(Signals::Any, || !thread.lock().job().is_throttled())
            .or(Err(ERESTARTNOINTR))?;
        Ok(thread.lock())
    }
    let state = thread.lock();
    if state.job().is_throttled() {
        drop(state);
        return wait(thread);
    }
    Ok(state)
}

/// On the way to user mode: ends a job that is due to end, unless a section puts that off, and waits
/// for a job that has yet to be released.
pub(crate) fn run_deferred(thread: &Thread) {
    let mut state = thread.lock();
    adopt(&mut state);
    let pending = state.job().pending_completion();
    match pending.filter(|_| !state.is_holding() && !thread.page.delay_preemption()) {
        // It fails only if the thread has left the policy, which also ends the job.
        Some(completion) => _ = complete_and_wait(state, completion, None),
        None => await_release(state),
    }
}

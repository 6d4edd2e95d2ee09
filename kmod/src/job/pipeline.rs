// SPDX-License-Identifier: GPL-2.0

//! Jobs that release those of other tasks.
//!
//! A predecessor counts a trigger, and then wakes each successor that waits. The successor's job is
//! released as it wakes or, if it was late, as its last job ends. No timer lies between, so a
//! processor has no idle moment from a job to the one that it releases there.

use crate::shared::Stage;
use crate::sys::cpu;
use crate::thread::{events, Boundary, Locked, Thread};
use crate::trace::overhead;
use crate::uapi;
use core::sync::atomic::Ordering::Release;

#[inline(always)]
fn own_stage<'a>(state: &'a Locked<'_>) -> Option<&'a Stage> {
    state.system_task().map(|task| &task.stage)
}

fn stage<'a>(state: &'a Locked<'_>, index: u16) -> Option<&'a Stage> {
    Some(&state.system()?.tasks.get(usize::from(index))?.stage)
}

/// The stage whose jobs release the thread's, if any.
pub(super) fn predecessor<'a>(state: &'a Locked<'_>) -> Option<&'a Stage> {
    stage(state, own_stage(state)?.after?)
}

/// Releases the job's successors, unless it has done so. The caller must then [wake](wake_successors) them.
#[inline(always)]
pub(super) fn trigger(state: &mut Locked<'_>) {
    if own_stage(state).is_some_and(|stage| !stage.successors.is_empty()) {
        count_trigger(state);
    }
}

#[inline(never)]
fn count_trigger(state: &mut Locked<'_>) {
    let Some(stage) = own_stage(state).filter(|_| state.job().boundary() != Boundary::AtNextSleep)
    else {
        return;
    };
    let mut last = stage.last_trigger.lock_nested(state.off());
    (last.number, last.due) = (last.number + 1, state.jobs().release());
    // Under the lock, this record comes before that of any job which it releases.
    events::journal(state, uapi::FRAP_EVENT_TRIGGER, last.number);
    drop(last);
    let index = state.binding().map(|binding| binding.index());
    state.set_triggered(index);
}

/// Interrupts are on between two successors, so their number adds to no other task's latency.
pub(crate) fn wake_successors(thread: &Thread) {
    for place in 0.. {
        let mut state = thread.lock();
        let own = state.triggered().and_then(|index| stage(&state, index));
        let next = own.and_then(|own| stage(&state, *own.successors.get(place)?));
        let Some(next) = next else {
            return state.set_triggered(None);
        };
        let Some(waiter) = next.waiter.lock_nested(state.off()).take() else {
            continue;
        };
        // A successor that preempted the thread here would be timed as a part of its own release.
        state.keeping_interrupts_off(|state| {
            drop(state);
            overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE);
            waiter.wake_up();
            overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE + 1);
        });
    }
}

/// If the thread's job awaits a trigger, releases it, or else asks to be woken by the next.
#[inline(always)]
pub(crate) fn take_trigger(state: &mut Locked<'_>) {
    if state.job().awaits_trigger() {
        release_or_wait(state);
    }
}

#[inline(never)]
fn release_or_wait(state: &mut Locked<'_>) {
    let (Some(before), Some(number)) = (predecessor(state), state.job().next_trigger()) else {
        return;
    };
    // Asking first means that a trigger which this misses finds the waiter.
    set_waiting(state, true);
    let last = *before.last_trigger.lock_nested(state.off());
    let Some(backlog) = last.number.checked_sub(number) else {
        return;
    };
    set_waiting(state, false);
    // This is exact if the line is periodic. The journal's reader has each date in any case.
    let due = last
        .due
        .saturating_sub(backlog.saturating_mul(state.params().period));
    let due = due.max(state.jobs().release());
    if let Some(job) = state.job_mut() {
        job.release_by_trigger(due, cpu::now());
    }
    state.thread.released.store(true, Release);
    events::dated(state);
    events::journal(state, uapi::FRAP_EVENT_TRIGGERED_RELEASE, number);
}

/// The thread has a reference to its task, so the one that is dropped here is never the last.
fn set_waiting(state: &Locked<'_>, waits: bool) {
    if let Some(stage) = own_stage(state) {
        *stage.waiter.lock_nested(state.off()) = waits.then(|| state.thread.task.clone());
    }
}

/// The thread is leaving the policy. That ends its job, so a successor gets to see that it has gone.
pub(super) fn on_leave(state: &mut Locked<'_>) {
    set_waiting(state, false);
    if !state.jobs().awaits_release() {
        trigger(state);
    }
    if state.triggered().is_some() {
        state.thread.successors_timer.start(0);
    }
}

/// A thread that is cancelled needs one more job for its clean-up, and its predecessor may have ended.
/// It gets one when the bounds allow for it, which is a period after the last.
pub(super) fn on_cancel(state: &mut Locked<'_>) {
    if !state.job().awaits_trigger() {
        return;
    }
    set_waiting(state, false);
    let now = cpu::now();
    let release = state
        .jobs()
        .release()
        .saturating_add(state.params().period)
        .max(now + 1);
    if let Some(job) = state.job_mut() {
        job.stop_following(release, now);
    }
    events::dated(state);
    state.thread.release_timer.start(release);
}

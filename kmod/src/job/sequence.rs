// SPDX-License-Identifier: GPL-2.0

//! A thread's jobs: the rules of `kmod/protocol`, applied with timers and sleeps.

use crate::protocol::{Jobs, Timing};
use crate::sys::task::{self, Signals};
use crate::sys::{cpu, plugin};
use crate::thread::{events, Ending, Start, State, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::prelude::*;

/// A smaller budget is rounded up to this, so that its timer cannot keep a processor to itself.
const SHORTEST_BUDGET_TIMER_NS: u64 = 20_000;

fn timing(params: &uapi::litmus_task_params) -> Timing {
    Timing {
        budget: params.exec_cost,
        period: params.period,
        deadline: params.relative_deadline,
        enforced: params.budget_policy != uapi::LITMUS_BUDGET_NONE,
        sporadic: params.release_policy == uapi::LITMUS_RELEASE_SPORADIC,
    }
}

/// Follows the setting up of a job.
fn publish(thread: &Thread, state: &mut State) {
    state.due = None;
    let jobs = &state.jobs;
    (thread.page).publish_job(jobs.number(), jobs.release(), jobs.deadline());
}

/// Follows the release of a job.
fn announce(thread: &Thread, state: &State, now: u64) {
    if state.jobs.is_running() {
        arm_budget(thread, state, now);
    }
    events::released(thread, state);
}

pub(crate) fn begin_first(thread: &Thread, state: &mut State, runnable: bool) {
    let now = cpu::now();
    state.jobs = Jobs::begin(timing(&state.params), now, now);
    state.suspended_since = (!runnable).then_some(now);
    events::admitted(thread, state);
    publish(thread, state);
    announce(thread, state, now);
}

/// The thread is leaving the policy.
pub(crate) fn abandon(thread: &Thread, state: &mut State) {
    events::left(thread, state);
    if state.jobs.is_awaited() || state.start != Start::NotAsked {
        // The run-queue lock is held, so the timer has to do the waking.
        thread.release_timer.start(0);
    }
    (state.jobs, state.due, state.start) = Default::default();
}

/// Ends the current thread's job, and returns when the next one runs.
pub(crate) fn complete(thread: &Thread) -> Result {
    let mut state = thread.state.lock();
    if state.seat.is_some() && thread.page.defer() {
        state.due = Some(Ending::Finished);
        return Ok(());
    }
    drop(state);
    advance(thread, Ending::Finished, None)
}

/// Completes jobs until the current one has this number.
pub(crate) fn wait_for(thread: &Thread, number: u32) -> Result {
    loop {
        let state = thread.state.lock();
        state.seat.ok_or(EINVAL)?;
        if state.jobs.number() >= number {
            return Ok(());
        }
        drop(state);
        if Signals::Any.pending() {
            return Err(ERESTARTSYS);
        }
        advance(thread, Ending::Finished, None)?;
    }
}

/// Ends the job and waits for the next, a period after it or at the thread's phase after `start`.
pub(super) fn advance(thread: &Thread, ending: Ending, start: Option<u64>) -> Result {
    overhead::stamp(uapi::FRAP_TS_COMPLETE);
    let waits = end(thread, &mut thread.state.lock(), ending, start);
    overhead::stamp(uapi::FRAP_TS_COMPLETE + 1);
    let released = || !thread.state.lock().jobs.is_awaited();
    match waits? {
        true => task::sleep_until(Signals::Fatal, released),
        false => Ok(()),
    }
}

/// Returns whether the next job has yet to be released.
fn end(thread: &Thread, state: &mut State, ending: Ending, start: Option<u64>) -> Result<bool> {
    state.seat.ok_or(EINVAL)?;
    events::completed(thread, state, ending);
    let now = cpu::now();
    let executed = state.jobs.executed(now);
    match start {
        Some(start) => (state.jobs).end_until(start.wrapping_add(state.params.phase), now),
        None => state.jobs.end(now),
    }
    publish(thread, state);
    events::set_up(thread, state);
    if state.jobs.is_awaited() {
        thread.release_timer.start(state.jobs.release());
        return Ok(true);
    }
    events::ran_on(thread, state, executed);
    announce(thread, state, now);
    Ok(false)
}

pub(crate) fn on_release_timer(thread: &Thread) {
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE);
    let mut state = thread.state.lock();
    let now = cpu::now();
    if state.jobs.release_if_due(now) {
        overhead::release_latency(now.wrapping_sub(state.jobs.release()));
        announce(thread, &state, now);
    }
    drop(state);
    thread.task.wake_up();
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE + 1);
}

pub(crate) fn on_block(thread: &Thread, state: &mut State) {
    if !state.jobs.is_awaited() {
        state.suspended_since = Some(cpu::now());
        events::blocked(thread, state);
    }
}

pub(crate) fn on_wake(thread: &Thread, state: &mut State) {
    let Some(suspended_at) = state.suspended_since.take() else {
        return;
    };
    events::resumed(thread, state);
    let now = cpu::now();
    if state.start == Start::NotAsked
        && !state.locks.is_holding()
        && state.jobs.waking_begins_a_job(now)
    {
        events::completed_by_sleep(thread, state, suspended_at);
        state.jobs.release_by_waking(state.asked_to_wake_at, now);
        publish(thread, state);
        events::set_up(thread, state);
        announce(thread, state, now);
    }
}

pub(crate) fn start_clock(thread: &Thread, state: &mut State) {
    let now = cpu::now();
    state.jobs.start_running(now);
    arm_budget(thread, state, now);
}

pub(crate) fn stop_clock(thread: &Thread, state: &mut State) {
    state.jobs.stop_running(cpu::now());
    if state.params.budget_policy == uapi::LITMUS_BUDGET_PRECISE {
        thread.budget_timer.stop();
    }
}

/// The budget that the job has used, and what it has left.
pub(crate) fn budget(state: &State) -> (u64, u64) {
    let now = cpu::now();
    (state.jobs.executed(now), state.jobs.budget_left(now))
}

fn arm_budget(thread: &Thread, state: &State, now: u64) {
    if state.params.budget_policy == uapi::LITMUS_BUDGET_PRECISE {
        let left = state.jobs.budget_left(now).max(SHORTEST_BUDGET_TIMER_NS);
        thread.budget_timer.start(now.saturating_add(left));
    }
}

/// Marks the job as due to end if its budget is spent. Returns whether it is due, for any reason.
fn update_due(state: &mut State) -> bool {
    if state.start == Start::NotAsked && state.jobs.is_spent(cpu::now()) {
        state.due.get_or_insert(Ending::Forced);
    }
    state.due.is_some()
}

/// For callers under the run-queue lock, where the thread cannot be notified directly.
pub(crate) fn check_budget(thread: &Thread, state: &mut State) {
    if update_due(state) {
        thread.budget_timer.start(0);
    }
}

pub(crate) fn on_budget_timer(thread: &Thread) {
    let due = update_due(&mut thread.state.lock());
    if due {
        plugin::call_on_user_return(&thread.task);
    }
}

/// Ends the current thread's job if it is due, unless a section puts that off.
///
/// The job ends here, on the way to user mode, so that it never sleeps on a lock of Linux's own.
pub(crate) fn end_if_due(thread: &Thread) {
    let state = thread.state.lock();
    let Some(ending) = state.due else {
        return;
    };
    if state.locks.is_holding() || thread.page.defer() || Signals::Fatal.pending() {
        return;
    }
    drop(state);
    // It fails only if the thread is killed or leaves the policy, which also ends the job.
    let _ = advance(thread, ending, None);
}

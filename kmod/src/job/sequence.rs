// SPDX-License-Identifier: GPL-2.0

//! A thread's jobs: the rules of `kmod/protocol`, applied with timers. Nothing here sleeps.

use super::{pipeline, sleep};
use crate::partition::partition;
use crate::protocol::{first_release, Timing};
use crate::sys::cpu;
use crate::sys::plugin::{self, Block};
use crate::thread::{
    events, Boundary, Completion, JobState, JobWait, Locked, Suspension, SyncRelease, Thread,
};
use crate::trace::overhead;
use crate::uapi;
use core::sync::atomic::Ordering::Release;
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

#[inline(always)]
fn arm_budget(state: &Locked<'_>, now: u64) {
    if state.params().budget_policy == uapi::LITMUS_BUDGET_PRECISE && state.jobs().is_running() {
        let left = state.jobs().budget_left(now).max(SHORTEST_BUDGET_TIMER_NS);
        state.thread.budget_timer.start(now.saturating_add(left));
    }
}

/// A periodic task that began by name keeps to its system's origin, and one with a predecessor waits for
/// that. Any other starts at once.
pub(crate) fn begin_first(state: &mut Locked<'_>, runnable: bool) {
    let (now, timing) = (cpu::now(), timing(state.params()));
    let keeps_to_origin = state
        .binding()
        .is_some_and(|binding| binding.is_named() && !binding.is_promoted());
    let release = match state
        .system()
        .filter(|_| keeps_to_origin && !timing.sporadic)
    {
        Some(system) => {
            let start = system.fix_origin(now).wrapping_add(state.params().phase);
            first_release(start, timing.period, now)
        }
        None => now,
    };
    let followed = pipeline::predecessor(state)
        .map(|stage| stage.last_trigger.lock_nested(state.off()).number);
    match (state.job_mut(), followed) {
        (Some(job), Some(followed)) => job.begin_after(timing, followed),
        (Some(job), None) => job.begin(timing, release, now),
        (None, _) => {}
    }
    events::admitted(state);
    events::publish(state);
    if followed.is_some() {
        pipeline::take_trigger(state);
    } else if state.jobs().awaits_release() {
        state.thread.release_timer.start(release);
    } else {
        events::released(state);
        // Only a periodic task that begins by name does its start-up before its first job.
        if !state.is_named() || timing.sporadic {
            events::journal(state, uapi::FRAP_EVENT_START_UP, 0);
        }
    }
    if !runnable {
        on_block(state, Block::Sleep);
    }
}

/// The thread is leaving the policy, which ends any wait that it is in.
pub(crate) fn abandon(state: &mut Locked<'_>) {
    pipeline::on_leave(state);
    events::left(state);
    if state.jobs().awaits_release() || state.job().sync_release() != SyncRelease::None {
        state.thread.wake_soon();
    }
    state.thread.release_timer.stop();
}

/// Ends the job. Unless a trigger releases the next, that is due a period after it, or at the thread's
/// phase after `start`.
pub(super) fn end(state: &mut Locked<'_>, completion: Completion, start: Option<u64>) -> Result {
    if !state.is_real_time() {
        return Err(EINVAL);
    }
    // A budget can end the job just as the thread does.
    if state.jobs().awaits_release() && (start.is_none() || state.job().awaits_trigger()) {
        return Ok(());
    }
    events::completed(state, completion);
    pipeline::trigger(state);
    let (now, phase) = (cpu::now(), state.params().phase);
    let job = state.job_mut().ok_or(EINVAL)?;
    let executed = job.jobs().executed(now);
    job.complete(start.map(|start| start.wrapping_add(phase)), now);
    if state.job().awaits_trigger() {
        pipeline::take_trigger(state);
        if !state.jobs().awaits_release() {
            events::ran_on(state, executed);
        }
        return Ok(());
    }
    events::dated(state);
    if state.jobs().awaits_release() {
        state.thread.release_timer.start(state.jobs().release());
    } else {
        events::ran_on(state, executed);
        arm_budget(state, now);
        events::released(state);
    }
    Ok(())
}

/// Puts a thread below Linux's own tasks, or back in its place. Returns its processor if that is a
/// change, for the caller to pass to [`plugin::reconsider`].
#[must_use]
pub(super) fn throttle(state: &mut Locked<'_>, throttled: bool) -> Option<usize> {
    if !state.job_mut()?.set_throttled(throttled) {
        return None;
    }
    let location = state.location()?;
    partition(state.off(), location.cpu)
        .processor
        .throttle(location.slot, throttled);
    Some(location.cpu)
}

pub(crate) fn on_release_timer(thread: &Thread) {
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE);
    let mut state = thread.lock();
    let mut is_unready = false;
    // Setting up a job sets the timer, so if that has not been done again, it is this job's. Reading
    // the clock to be sure would only delay the job.
    let job = state.job_mut().filter(|_| !thread.release_timer.is_set());
    if let Some(release) = job.and_then(JobState::release) {
        overhead::release_latency(release);
        events::released(&state);
        thread.released.store(true, Release);
        let job = state.job();
        is_unready = job.jobs().is_running() || job.is_suspended() || job.is_throttled();
    }
    let changed = if is_unready {
        release_unready(state)
    } else {
        drop(state);
        None
    };
    thread.task.wake_up();
    if let Some(cpu) = changed {
        plugin::reconsider(cpu);
    }
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE + 1);
}

/// The thread was not simply waiting for its release.
#[cold]
fn release_unready(mut state: Locked<'_>) -> Option<usize> {
    let now = cpu::now();
    if let Some(job) = state.job_mut().filter(|job| job.jobs().is_running()) {
        job.start_running(now);
    }
    arm_budget(&state, now);
    if state.job().is_suspended() {
        events::blocked(&state, uapi::FRAP_BLOCK_STOP);
    }
    throttle(&mut state, false)
}

pub(crate) fn on_block(state: &mut Locked<'_>, why: Block) {
    let awaited = state.jobs().awaits_release();
    if awaited && why != Block::Stop {
        return;
    }
    let reason = match why {
        Block::Stop => uapi::FRAP_BLOCK_STOP,
        _ if state.awaited().is_some() || state.semaphores().request().is_some() => {
            uapi::FRAP_BLOCK_QUEUE
        }
        _ if state.job().sync_release() != SyncRelease::None => uapi::FRAP_BLOCK_START,
        Block::Sleep => uapi::FRAP_BLOCK_SLEEP,
        Block::Kernel => uapi::FRAP_BLOCK_KERNEL,
    };
    let by_choice = [uapi::FRAP_BLOCK_SLEEP, uapi::FRAP_BLOCK_STOP].contains(&reason);
    let suspension = Suspension {
        since: cpu::now(),
        between_jobs: by_choice && !state.is_holding() && state.semaphores().boost().is_none(),
    };
    if let Some(job) = state.job_mut() {
        job.suspend(suspension);
    }
    // A stop between jobs matters only if it lasts until the release.
    if !awaited {
        sleep::begin(state, reason);
        events::blocked(state, reason);
    }
}

pub(crate) fn on_wake(state: &mut Locked<'_>) {
    let suspension = state.job_mut().and_then(JobState::resume);
    let Some(suspension) = suspension.filter(|_| !state.jobs().awaits_release()) else {
        return;
    };
    events::resumed(state);
    let (now, asked) = (cpu::now(), state.absolute_sleep_end());
    let is_event = matches!(state.job().wait(), Some(JobWait::Event));
    sleep::end(state, now);
    if is_event
        || suspension.between_jobs
            && state.job().sync_release() == SyncRelease::None
            && state.jobs().waking_begins_a_job(now)
    {
        events::completed_by_sleep(state, suspension.since);
        if let Some(job) = state.job_mut() {
            job.release_by_waking(asked, now);
            if is_event {
                job.set_boundary(Boundary::Passed);
            }
        }
        events::dated(state);
    }
}

#[inline(always)]
pub(crate) fn start_clock(state: &mut Locked<'_>) {
    let now = cpu::now();
    if let Some(descheduled) = state.switch_in(now).filter(|_| state.is_traced()) {
        state.thread.page.add_descheduled(descheduled);
    }
    arm_budget(state, now);
}

#[inline(always)]
pub(crate) fn stop_clock(state: &mut Locked<'_>) {
    state.switch_out(cpu::now());
    if state.params().budget_policy == uapi::LITMUS_BUDGET_PRECISE {
        state.thread.budget_timer.stop();
    }
}

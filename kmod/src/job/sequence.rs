// SPDX-License-Identifier: GPL-2.0

//! A thread's jobs: the rules of `kmod/protocol`, applied with timers. Nothing here sleeps.

use crate::partition::partition;
use crate::protocol::{first_release, Timing};
use crate::sys::cpu;
use crate::sys::plugin::{self, Block};
use crate::thread::{events, Ending, JobState, Locked, Start, Suspension, Thread};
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
fn publish(it: &Locked<'_>) {
    let jobs = it.jobs();
    (it.thread.page).publish_job(jobs.number(), jobs.release(), jobs.deadline());
}

#[inline(always)]
fn arm_budget(it: &Locked<'_>, now: u64) {
    if it.params().budget_policy == uapi::LITMUS_BUDGET_PRECISE && it.jobs().is_running() {
        let left = it.jobs().budget_left(now).max(SHORTEST_BUDGET_TIMER_NS);
        it.thread.budget_timer.start(now.saturating_add(left));
    }
}

/// A periodic task that began by name keeps to its system's origin. Any other starts at once.
pub(crate) fn begin_first(it: &mut Locked<'_>, runnable: bool) {
    let (now, timing) = (cpu::now(), timing(it.params()));
    let keeps_to_origin = it
        .binding()
        .is_some_and(|binding| binding.is_named() && !binding.is_promoted());
    let release = match it.system().filter(|_| keeps_to_origin && !timing.sporadic) {
        Some(system) => {
            let start = system.fix_origin(now).wrapping_add(it.params().phase);
            first_release(start, timing.period, now)
        }
        None => now,
    };
    if let Some(job) = it.job_mut() {
        job.begin(timing, release, now);
    }
    events::admitted(it);
    publish(it);
    match it.jobs().is_awaited() {
        true => it.thread.release_timer.start(release),
        false => events::released(it),
    }
    if !runnable {
        on_block(it, Block::Sleep);
    }
}

/// The thread is leaving the policy, which ends any wait that it is in.
pub(crate) fn abandon(it: &Locked<'_>) {
    events::left(it);
    if it.jobs().is_awaited() || it.job().sync_release() != Start::NotAsked {
        it.thread.wake_soon();
    }
    it.thread.release_timer.stop();
}

/// Ends the job. The next is due a period after it, or at the thread's phase after `start`.
pub(super) fn end(it: &mut Locked<'_>, ending: Ending, start: Option<u64>) -> Result {
    if !it.is_real_time() {
        return Err(EINVAL);
    }
    // A budget can end the job just as the thread does.
    if it.jobs().is_awaited() && start.is_none() {
        return Ok(());
    }
    events::completed(it, ending);
    let (now, phase) = (cpu::now(), it.params().phase);
    let job = it.job_mut().ok_or(EINVAL)?;
    let executed = job.jobs().executed(now);
    job.complete(start.map(|start| start.wrapping_add(phase)), now);
    publish(it);
    events::set_up(it);
    if it.jobs().is_awaited() {
        it.thread.release_timer.start(it.jobs().release());
    } else {
        events::ran_on(it, executed);
        arm_budget(it, now);
        events::released(it);
    }
    Ok(())
}

/// Puts a thread below Linux's own tasks, or back in its place. Returns its processor if that is a
/// change, for the caller to pass to [`plugin::reconsider`].
#[must_use]
pub(super) fn throttle(it: &mut Locked<'_>, throttled: bool) -> Option<usize> {
    if !it.job_mut()?.set_throttled(throttled) {
        return None;
    }
    let seat = it.seat()?;
    partition(it.off(), seat.cpu)
        .rules
        .throttle(seat.slot, throttled);
    Some(seat.cpu)
}

pub(crate) fn on_release_timer(thread: &Thread) {
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE);
    let mut it = thread.lock();
    let mut changed = None;
    // Setting up a job sets the timer, so if that has not been done again, it is this job's. Reading
    // the clock to be sure would only delay the job.
    let job = it.job_mut().filter(|_| !thread.release_timer.is_set());
    if let Some(release) = job.and_then(JobState::release) {
        overhead::release_latency(release);
        events::released(&it);
        let job = it.job();
        if job.jobs().is_running() || job.is_suspended() || job.is_throttled() {
            changed = release_unready(&mut it);
        }
    }
    drop(it);
    thread.task.wake_up();
    if let Some(cpu) = changed {
        plugin::reconsider(cpu);
    }
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE + 1);
}

/// The thread was not simply waiting for its release.
#[cold]
fn release_unready(it: &mut Locked<'_>) -> Option<usize> {
    let now = cpu::now();
    if let Some(job) = it.job_mut().filter(|job| job.jobs().is_running()) {
        job.start_running(now);
    }
    arm_budget(it, now);
    if it.job().is_suspended() {
        events::blocked(it, uapi::FRAP_BLOCK_STOP);
    }
    throttle(it, false)
}

pub(crate) fn on_block(it: &mut Locked<'_>, why: Block) {
    let awaited = it.jobs().is_awaited();
    if awaited && why != Block::Stop {
        return;
    }
    let reason = match why {
        Block::Stop => uapi::FRAP_BLOCK_STOP,
        _ if it.awaited().is_some() || it.semaphores().request().is_some() => {
            uapi::FRAP_BLOCK_QUEUE
        }
        _ if it.job().sync_release() != Start::NotAsked => uapi::FRAP_BLOCK_START,
        Block::Sleep => uapi::FRAP_BLOCK_SLEEP,
        Block::Kernel => uapi::FRAP_BLOCK_KERNEL,
    };
    let by_choice = [uapi::FRAP_BLOCK_SLEEP, uapi::FRAP_BLOCK_STOP].contains(&reason);
    let suspension = Suspension {
        since: cpu::now(),
        between_jobs: by_choice && !it.is_holding() && it.semaphores().boost().is_none(),
    };
    if let Some(job) = it.job_mut() {
        job.suspend(suspension);
    }
    // A stop between jobs matters only if it lasts until the release.
    if !awaited {
        events::blocked(it, reason);
    }
}

pub(crate) fn on_wake(it: &mut Locked<'_>) {
    let suspension = it.job_mut().and_then(JobState::resume);
    let Some(suspension) = suspension.filter(|_| !it.jobs().is_awaited()) else {
        return;
    };
    events::resumed(it);
    let (now, asked) = (cpu::now(), it.absolute_sleep_end());
    if suspension.between_jobs
        && it.job().sync_release() == Start::NotAsked
        && it.jobs().waking_begins_a_job(now)
    {
        events::completed_by_sleep(it, suspension.since);
        if let Some(job) = it.job_mut() {
            job.release_by_waking(asked, now);
        }
        publish(it);
        events::set_up(it);
        events::trace(it, uapi::FRAP_EVENT_RELEASE, it.jobs().release());
    }
}

#[inline(always)]
pub(crate) fn start_clock(it: &mut Locked<'_>) {
    let now = cpu::now();
    if let Some(descheduled) = it.switch_in(now).filter(|_| it.is_traced()) {
        it.thread.page.add_descheduled(descheduled);
    }
    arm_budget(it, now);
}

#[inline(always)]
pub(crate) fn stop_clock(it: &mut Locked<'_>) {
    it.switch_out(cpu::now());
    if it.params().budget_policy == uapi::LITMUS_BUDGET_PRECISE {
        it.thread.budget_timer.stop();
    }
}

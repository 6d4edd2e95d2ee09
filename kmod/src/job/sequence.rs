// SPDX-License-Identifier: GPL-2.0

//! A thread's jobs: the rules of `kmod/protocol`, applied with timers. Nothing here sleeps.

use crate::partition::partition;
use crate::protocol::{first_release, Jobs, Timing};
use crate::sys::cpu;
use crate::sys::plugin::{self, Block};
use crate::thread::{events, Ending, Locked, Start, Suspension, Thread};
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
fn publish(it: &mut Locked<'_>) {
    it.due = None;
    let jobs = &it.jobs;
    (it.thread.page).publish_job(jobs.number(), jobs.release(), jobs.deadline());
}

#[inline(always)]
fn arm_budget(it: &Locked<'_>, now: u64) {
    if it.params.budget_policy == uapi::LITMUS_BUDGET_PRECISE && it.jobs.is_running() {
        let left = it.jobs.budget_left(now).max(SHORTEST_BUDGET_TIMER_NS);
        it.thread.budget_timer.start(now.saturating_add(left));
    }
}

/// A periodic task that began by name keeps to its system's origin. Any other starts at once.
pub(crate) fn begin_first(it: &mut Locked<'_>, runnable: bool) {
    let (now, timing) = (cpu::now(), timing(&it.params));
    let keeps_to_origin = it
        .part
        .is_some_and(|part| part.named && part.ordinary_policy.is_none());
    let release = match it
        .system
        .as_ref()
        .filter(|_| keeps_to_origin && !timing.sporadic)
    {
        Some(system) => {
            let start = system.fix_origin(now).wrapping_add(it.params.phase);
            first_release(start, timing.period, now)
        }
        None => now,
    };
    it.jobs = Jobs::begin(timing, release, now);
    it.suspension = None;
    events::admitted(it);
    publish(it);
    match it.jobs.is_awaited() {
        true => it.thread.release_timer.start(release),
        false => events::released(it),
    }
    if !runnable {
        on_block(it, Block::Sleep);
    }
}

/// The thread is leaving the policy, which ends any wait that it is in.
pub(crate) fn abandon(it: &mut Locked<'_>) {
    events::left(it);
    if it.jobs.is_awaited() || it.start != Start::NotAsked {
        it.thread.wake_soon();
    }
    it.thread.release_timer.stop();
    (it.jobs, it.due, it.throttled, it.start) = Default::default();
}

/// Ends the job. The next is due a period after it, or at the thread's phase after `start`.
pub(super) fn end(it: &mut Locked<'_>, ending: Ending, start: Option<u64>) -> Result {
    it.seat.ok_or(EINVAL)?;
    // A budget can end the job just as the thread does.
    if it.jobs.is_awaited() && start.is_none() {
        return Ok(());
    }
    events::completed(it, ending);
    let (now, phase) = (cpu::now(), it.params.phase);
    let executed = it.jobs.executed(now);
    match start {
        Some(start) => it.jobs.end_until(start.wrapping_add(phase), now),
        None => it.jobs.end(now),
    }
    publish(it);
    events::set_up(it);
    if it.jobs.is_awaited() {
        it.thread.release_timer.start(it.jobs.release());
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
    let seat = it.seat.filter(|_| it.throttled != throttled)?;
    it.throttled = throttled;
    partition(it.off(), seat.cpu)
        .rules
        .throttle(seat.slot, throttled);
    Some(seat.cpu)
}

pub(crate) fn on_release_timer(thread: &Thread) {
    overhead::stamp_real_time(uapi::LITMUS_TS_RELEASE);
    let mut it = thread.lock();
    let (release, mut changed) = (it.jobs.release(), None);
    // Setting up a job sets the timer, so if that has not been done again, it is this job's. Reading
    // the clock to be sure would only delay the job.
    if !thread.release_timer.is_set() && it.jobs.release_if_due(release) {
        overhead::release_latency(release);
        events::released(&it);
        if it.jobs.is_running() || it.suspension.is_some() || it.throttled {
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
    if it.jobs.is_running() {
        it.jobs.start_running(now);
    }
    arm_budget(it, now);
    if it.suspension.is_some() {
        events::blocked(it, uapi::FRAP_BLOCK_STOP);
    }
    throttle(it, false)
}

pub(crate) fn on_block(it: &mut Locked<'_>, why: Block) {
    let awaited = it.jobs.is_awaited();
    if awaited && why != Block::Stop {
        return;
    }
    let reason = match why {
        Block::Stop => uapi::FRAP_BLOCK_STOP,
        _ if it.awaited().is_some() || it.stock.asked.is_some() => uapi::FRAP_BLOCK_QUEUE,
        _ if it.start != Start::NotAsked => uapi::FRAP_BLOCK_START,
        Block::Sleep => uapi::FRAP_BLOCK_SLEEP,
        Block::Kernel => uapi::FRAP_BLOCK_KERNEL,
    };
    let by_choice = [uapi::FRAP_BLOCK_SLEEP, uapi::FRAP_BLOCK_STOP].contains(&reason);
    it.suspension = Some(Suspension {
        since: cpu::now(),
        between_jobs: by_choice && !it.is_holding() && it.stock.boost.is_none(),
    });
    // A stop between jobs matters only if it lasts until the release.
    if !awaited {
        events::blocked(it, reason);
    }
}

pub(crate) fn on_wake(it: &mut Locked<'_>) {
    let Some(suspension) = it.suspension.take().filter(|_| !it.jobs.is_awaited()) else {
        return;
    };
    events::resumed(it);
    let (now, asked) = (cpu::now(), it.asked_to_wake_at);
    if suspension.between_jobs && it.start == Start::NotAsked && it.jobs.waking_begins_a_job(now) {
        events::completed_by_sleep(it, suspension.since);
        it.jobs.release_by_waking(asked, now);
        publish(it);
        events::set_up(it);
        events::trace(it, uapi::FRAP_EVENT_RELEASE, it.jobs.release());
    }
}

#[inline(always)]
pub(crate) fn start_clock(it: &mut Locked<'_>) {
    let now = cpu::now();
    it.jobs.start_running(now);
    if it.part.is_some_and(|part| part.traced) && it.switched_out_at != 0 {
        (it.thread.page).add_descheduled(now.saturating_sub(it.switched_out_at));
    }
    arm_budget(it, now);
}

#[inline(always)]
pub(crate) fn stop_clock(it: &mut Locked<'_>) {
    let now = cpu::now();
    it.jobs.stop_running(now);
    it.switched_out_at = now;
    if it.params.budget_policy == uapi::LITMUS_BUDGET_PRECISE {
        it.thread.budget_timer.stop();
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What happens to a thread's jobs and locks, as plain values for the traces.

use super::state::{Ending, State, Thread};
use crate::sys::task;
use crate::trace::schedule::{self, Kind};
use crate::uapi::*;

const SWITCH_TO: Kind = Kind(LITMUS_ID_SWITCH_TO, LITMUS_ST_SWITCH_TO);
const SWITCH_AWAY: Kind = Kind(LITMUS_ID_SWITCH_AWAY, LITMUS_ST_SWITCH_AWAY);
const COMPLETION: Kind = Kind(LITMUS_ID_COMPLETION, LITMUS_ST_COMPLETION);

#[inline(always)]
pub(crate) fn event(thread: &Thread, state: &State, kind: frap_event_kind, argument: u64) {
    schedule::event(|| frap_event {
        argument,
        tid: thread.task.pid() as u32,
        job: state.jobs.released_number(),
        cpu: state.params.cpu,
        kind,
        ..frap_event::default()
    });
}

/// Adds a schedule record of the job that the thread is in.
#[inline]
fn of_job(kind: Kind, thread: &Thread, state: &State, payload: impl FnOnce(u64) -> [u64; 2]) {
    kind.add(thread.task.pid(), state.jobs.released_number(), payload);
}

pub(crate) fn admitted(thread: &Thread, state: &State) {
    Kind(LITMUS_ID_NAME, LITMUS_ST_NAME).add(thread.task.pid(), 0, |_| {
        let name = u128::from_le_bytes(task::name(&thread.task));
        [name as u64, (name >> 64) as u64]
    });
    Kind(LITMUS_ID_PARAM, LITMUS_ST_PARAM).add(thread.task.pid(), 0, |_| {
        let params = &state.params;
        let halves = |low: u64, high: u64| low & u64::from(u32::MAX) | high << 32;
        let place = params.cpu & 0xff | params.task_class << 8;
        [
            halves(params.exec_cost, params.period),
            halves(params.phase, place.into()),
        ]
    });
}

pub(crate) fn set_up(thread: &Thread, state: &State) {
    let job = &state.jobs;
    Kind(LITMUS_ID_RELEASE, LITMUS_ST_RELEASE).add(thread.task.pid(), job.number(), |_| {
        [job.release(), job.deadline()]
    });
}

pub(crate) fn released(thread: &Thread, state: &State) {
    event(thread, state, FRAP_EVENT_RELEASE, state.jobs.release());
}

pub(crate) fn switch_to(thread: &Thread, state: &State) {
    event(thread, state, FRAP_EVENT_SWITCH_TO, 0);
    of_job(SWITCH_TO, thread, state, |now| {
        [now, (state.jobs.executed(now) as u32).into()]
    });
}

pub(crate) fn switch_away(thread: &Thread, state: &State) {
    event(thread, state, FRAP_EVENT_SWITCH_AWAY, 0);
    of_job(SWITCH_AWAY, thread, state, |now| {
        [now, state.jobs.executed(now)]
    });
}

/// The job just set up follows the last with no switch. LITMUS^RT's readers expect one.
pub(crate) fn ran_on(thread: &Thread, state: &State, executed: u64) {
    let job = &state.jobs;
    let last = job.number().wrapping_sub(1);
    SWITCH_AWAY.add(thread.task.pid(), last, |now| [now, executed]);
    SWITCH_TO.add(thread.task.pid(), job.number(), |now| [now, 0]);
}

pub(crate) fn completed(thread: &Thread, state: &State, ending: Ending) {
    let forced = (ending == Ending::Forced).into();
    event(thread, state, FRAP_EVENT_COMPLETION, forced);
    of_job(COMPLETION, thread, state, |now| {
        [now, state.jobs.executed(now) << 1 | forced]
    });
}

/// A wake-up began a new job, so the last one ended when the thread fell asleep.
pub(crate) fn completed_by_sleep(thread: &Thread, state: &State, suspended_at: u64) {
    event(thread, state, FRAP_EVENT_COMPLETION, 0);
    of_job(
        Kind(LITMUS_ID_SPORADIC_COMPLETION, LITMUS_ST_COMPLETION),
        thread,
        state,
        |now| [suspended_at, state.jobs.executed(now) << 1],
    );
}

pub(crate) fn left(thread: &Thread, state: &State) {
    event(thread, state, FRAP_EVENT_LEAVE, 0);
    if state.jobs.released_number() == state.jobs.number() {
        of_job(COMPLETION, thread, state, |now| {
            [now, state.jobs.executed(now) << 1 | 1]
        });
    }
}

pub(crate) fn blocked(thread: &Thread, state: &State) {
    let holding = state.locks.is_holding().into();
    event(thread, state, FRAP_EVENT_BLOCK, holding);
    of_job(
        Kind(LITMUS_ID_BLOCK, LITMUS_ST_BLOCK),
        thread,
        state,
        |now| [now, 0],
    );
}

pub(crate) fn resumed(thread: &Thread, state: &State) {
    event(thread, state, FRAP_EVENT_RESUME, 0);
    of_job(
        Kind(LITMUS_ID_RESUME, LITMUS_ST_RESUME),
        thread,
        state,
        |now| [now, 0],
    );
}

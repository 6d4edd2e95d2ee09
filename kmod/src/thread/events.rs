// SPDX-License-Identifier: GPL-2.0

//! What happens to a thread's jobs and locks, as plain values for the traces and its system's journal.

use super::{handle::Locked, job_state::Completion};
use crate::sys::task;
use crate::trace::schedule::RecordKind;
use crate::uapi::*;
use kernel::current;

const SWITCH_TO: RecordKind = RecordKind(LITMUS_ID_SWITCH_TO, LITMUS_ST_SWITCH_TO);
const SWITCH_AWAY: RecordKind = RecordKind(LITMUS_ID_SWITCH_AWAY, LITMUS_ST_SWITCH_AWAY);
const COMPLETION: RecordKind = RecordKind(LITMUS_ID_COMPLETION, LITMUS_ST_COMPLETION);

/// Adds an event to the journal, if the thread is a task of a system that has one.
#[inline(always)]
pub(crate) fn journal(state: &Locked<'_>, kind: frap_event_kind, argument: u64) {
    if let (Some(binding), Some(system)) = (
        state.binding().filter(|binding| binding.is_traced()),
        state.system(),
    ) {
        let interrupted = state.thread.page.interrupted();
        system.record(binding.index(), state.cpu(), kind, argument, interrupted);
    }
}

/// Adds a schedule record of the job that the thread is in.
#[inline(always)]
fn of_job(kind: RecordKind, state: &Locked<'_>, payload: impl FnOnce(u64) -> [u64; 2]) {
    if kind.is_enabled() {
        kind.add(
            state.thread.task.pid(),
            state.jobs().released_number(),
            payload,
        );
    }
}

/// Adds an event of any member to the journal, whether or not that is a task.
fn journal_of_member(state: &Locked<'_>, kind: frap_event_kind, argument: u64) {
    match (state.binding(), state.system()) {
        (None, Some(system)) => system.record(FRAP_RECORD_NO_TASK as u16, 0, kind, argument, 0),
        _ => journal(state, kind, argument),
    }
}

/// The thread has been bound to a task of its system.
pub(crate) fn bound_to_task(state: &Locked<'_>) {
    let task = &state.thread.task;
    let ids = u64::from(task::process_id(task)) << 32 | u64::from(task::visible_id(task));
    journal(state, FRAP_EVENT_THREAD, ids);
}

/// The thread's process is ending. Only its parent would otherwise learn how.
pub(crate) fn process_exits(state: &Locked<'_>, status: u16) {
    let process = task::process_id(&state.thread.task);
    let argument = u64::from(process) << 32 | u64::from(status);
    journal_of_member(state, FRAP_EVENT_PROCESS_EXIT, argument);
}

pub(crate) fn refused(state: &Locked<'_>, call: frap_refused, errno: u16) {
    let argument = u64::from(errno) << 48 | u64::from(call) << 32;
    let argument = argument | u64::from(FRAP_RECORD_NO_RESOURCE);
    journal_of_member(state, FRAP_EVENT_REFUSED_CALL, argument);
}

pub(crate) fn admitted(state: &Locked<'_>) {
    let (task, params) = (&state.thread.task, state.params());
    let (named, sporadic) = (state.is_named(), state.is_sporadic());
    let how =
        u32::from(named) * FRAP_ADMITTED_BY_NAME + u32::from(sporadic) * FRAP_ADMITTED_SPORADIC;
    journal(state, FRAP_EVENT_ADMIT, how.into());
    RecordKind(LITMUS_ID_NAME, LITMUS_ST_NAME).add(task.pid(), 0, |_| {
        let name = u128::from_le_bytes(task::name(task));
        [name as u64, (name >> 64) as u64]
    });
    RecordKind(LITMUS_ID_PARAM, LITMUS_ST_PARAM).add(task.pid(), 0, |_| {
        let halves = |low: u64, high: u64| low & u64::from(u32::MAX) | high << 32;
        let place = params.cpu & 0xff | params.task_class << 8;
        [
            halves(params.exec_cost, params.period),
            halves(params.phase, place.into()),
        ]
    });
}

/// The job that is set up has its date, for the thread to read.
#[inline(always)]
pub(crate) fn publish(state: &Locked<'_>) {
    let jobs = state.jobs();
    (state.thread.page).publish_job(jobs.number(), jobs.release(), jobs.deadline());
}

/// Likewise, and for the schedule's trace too.
pub(crate) fn dated(state: &Locked<'_>) {
    publish(state);
    let (tid, jobs) = (state.thread.task.pid(), &state.jobs());
    RecordKind(LITMUS_ID_RELEASE, LITMUS_ST_RELEASE)
        .add(tid, jobs.number(), |_| [jobs.release(), jobs.deadline()]);
}

#[inline(always)]
pub(crate) fn released(state: &Locked<'_>) {
    journal(state, FRAP_EVENT_RELEASE, state.jobs().release());
}

#[inline(always)]
pub(crate) fn switch_to(state: &Locked<'_>) {
    if state.is_traced() {
        // The switch has yet to be made.
        let previous = current!();
        let name = (!task::is_real_time(previous)).then(|| task::short_name(previous));
        journal(state, FRAP_EVENT_SWITCH_TO, name.unwrap_or(0));
    }
    of_job(SWITCH_TO, state, |now| {
        [now, (state.jobs().executed(now) as u32).into()]
    });
}

#[inline(always)]
pub(crate) fn switch_away(state: &Locked<'_>) {
    journal(state, FRAP_EVENT_SWITCH_AWAY, 0);
    of_job(SWITCH_AWAY, state, |now| [now, state.jobs().executed(now)]);
}

/// The job just set up follows the last with no switch. LITMUS^RT's readers expect one.
pub(crate) fn ran_on(state: &Locked<'_>, executed: u64) {
    let (tid, number) = (state.thread.task.pid(), state.jobs().number());
    SWITCH_AWAY.add(tid, number.wrapping_sub(1), |now| [now, executed]);
    SWITCH_TO.add(tid, number, |now| [now, 0]);
}

pub(crate) fn completed(state: &Locked<'_>, completion: Completion) {
    let forced = (completion == Completion::Forced).into();
    if state.job().wait().is_none() {
        journal(state, FRAP_EVENT_COMPLETION, forced);
    }
    of_job(COMPLETION, state, |now| {
        [now, state.jobs().executed(now) << 1 | forced]
    });
}

/// A wake-up began a new job, so the last one ended when the thread fell asleep.
pub(crate) fn completed_by_sleep(state: &Locked<'_>, suspended_at: u64) {
    let kind = RecordKind(LITMUS_ID_SPORADIC_COMPLETION, LITMUS_ST_COMPLETION);
    of_job(kind, state, |now| {
        [suspended_at, state.jobs().executed(now) << 1]
    });
}

pub(crate) fn left(state: &Locked<'_>) {
    // A POSIX thread gives its task back only after it has left its loop.
    if state.is_named() && state.is_sporadic() && !task::is_dying(&state.thread.task) {
        journal(state, FRAP_EVENT_SHUT_DOWN, 0);
    }
    journal(state, FRAP_EVENT_LEAVE, 0);
    if !state.jobs().awaits_release() {
        of_job(COMPLETION, state, |now| {
            [now, state.jobs().executed(now) << 1 | 1]
        });
    }
}

pub(crate) fn blocked(state: &Locked<'_>, mut why: frap_block) {
    if state.is_traced() && state.job().wait().is_none() {
        let is_current = core::ptr::eq(&*state.thread.task, current!());
        if why == FRAP_BLOCK_SLEEP && is_current && task::is_in_futex() {
            why = FRAP_BLOCK_FUTEX;
        }
        journal(state, FRAP_EVENT_BLOCK, why.into());
    }
    of_job(RecordKind(LITMUS_ID_BLOCK, LITMUS_ST_BLOCK), state, |now| {
        [now, 0]
    });
}

pub(crate) fn resumed(state: &Locked<'_>) {
    if state.job().wait().is_none() {
        journal(state, FRAP_EVENT_RESUME, 0);
    }
    of_job(
        RecordKind(LITMUS_ID_RESUME, LITMUS_ST_RESUME),
        state,
        |now| [now, 0],
    );
}

/// Linux gets a slice of the thread's processor.
pub(crate) fn slice(state: &Locked<'_>) {
    journal(state, FRAP_EVENT_INTRUSION, FRAP_INTRUDER_SLICE.into());
}

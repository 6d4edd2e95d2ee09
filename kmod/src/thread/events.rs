// SPDX-License-Identifier: GPL-2.0

//! What happens to a thread's jobs and locks, as plain values for the traces and its system's journal.

use super::{handle::Locked, job_state::Ending, member::Binding};
use crate::sys::task;
use crate::trace::schedule::{self, Kind};
use crate::uapi::*;

const SWITCH_TO: Kind = Kind(LITMUS_ID_SWITCH_TO, LITMUS_ST_SWITCH_TO);
const SWITCH_AWAY: Kind = Kind(LITMUS_ID_SWITCH_AWAY, LITMUS_ST_SWITCH_AWAY);
const COMPLETION: Kind = Kind(LITMUS_ID_COMPLETION, LITMUS_ST_COMPLETION);

/// Whether `frap_traceN` is being read. It shows only what is done in the kernel.
#[inline(always)]
pub(crate) fn are_traced() -> bool {
    schedule::events_are_enabled()
}

/// Adds an event to `frap_traceN` and to the journal.
#[inline(always)]
pub(crate) fn event(it: &Locked<'_>, kind: frap_event_kind, argument: u64) {
    trace(it, kind, argument);
    journal(it, kind, argument);
}

/// Adds an event to `frap_traceN` alone.
#[inline(always)]
pub(crate) fn trace(it: &Locked<'_>, kind: frap_event_kind, argument: u64) {
    schedule::event(|| frap_event {
        argument,
        tid: it.thread.task.pid() as u32,
        job: it.jobs().released_number(),
        cpu: it.cpu(),
        kind,
        ..frap_event::default()
    });
}

/// Adds an event to the journal alone.
#[inline(always)]
pub(crate) fn journal(it: &Locked<'_>, kind: frap_event_kind, argument: u64) {
    if let (Some(binding), Some(system)) = (
        it.binding().filter(|binding| binding.is_traced()),
        it.system(),
    ) {
        let interrupted = it.thread.page.interrupted();
        system.record(binding.index(), it.cpu(), kind, argument, interrupted);
    }
}

/// Adds a schedule record of the job that the thread is in.
#[inline(always)]
fn of_job(kind: Kind, it: &Locked<'_>, payload: impl FnOnce(u64) -> [u64; 2]) {
    if kind.is_enabled() {
        kind.add(it.thread.task.pid(), it.jobs().released_number(), payload);
    }
}

/// Adds an event of any member to the journal, whether or not that is a task.
fn journal_of_member(it: &Locked<'_>, kind: frap_event_kind, argument: u64) {
    match (it.binding(), it.system()) {
        (None, Some(system)) => system.record(FRAP_RECORD_NO_TASK as u16, 0, kind, argument, 0),
        _ => journal(it, kind, argument),
    }
}

/// The thread has taken up a task of its system.
pub(crate) fn took_up_task(it: &Locked<'_>) {
    let task = &it.thread.task;
    let ids = u64::from(task::process_id(task)) << 32 | u64::from(task::visible_id(task));
    journal(it, FRAP_EVENT_THREAD, ids);
}

/// The thread's process is ending. Only its parent would otherwise learn how.
pub(crate) fn process_exits(it: &Locked<'_>, status: u16) {
    let process = task::process_id(&it.thread.task);
    let argument = u64::from(process) << 32 | u64::from(status);
    journal_of_member(it, FRAP_EVENT_PROCESS_EXIT, argument);
}

pub(crate) fn refused(it: &Locked<'_>, call: frap_refused, errno: u16) {
    let argument = u64::from(errno) << 48 | u64::from(call) << 32;
    let argument = argument | u64::from(FRAP_RECORD_NO_RESOURCE);
    journal_of_member(it, FRAP_EVENT_REFUSED_CALL, argument);
}

pub(crate) fn admitted(it: &Locked<'_>) {
    let (task, params) = (&it.thread.task, it.params());
    let named = it.binding().is_some_and(Binding::is_named);
    let sporadic = params.release_policy == LITMUS_RELEASE_SPORADIC;
    let how =
        u32::from(named) * FRAP_ADMITTED_BY_NAME + u32::from(sporadic) * FRAP_ADMITTED_SPORADIC;
    journal(it, FRAP_EVENT_ADMIT, how.into());
    Kind(LITMUS_ID_NAME, LITMUS_ST_NAME).add(task.pid(), 0, |_| {
        let name = u128::from_le_bytes(task::name(task));
        [name as u64, (name >> 64) as u64]
    });
    Kind(LITMUS_ID_PARAM, LITMUS_ST_PARAM).add(task.pid(), 0, |_| {
        let halves = |low: u64, high: u64| low & u64::from(u32::MAX) | high << 32;
        let place = params.cpu & 0xff | params.task_class << 8;
        [
            halves(params.exec_cost, params.period),
            halves(params.phase, place.into()),
        ]
    });
}

pub(crate) fn set_up(it: &Locked<'_>) {
    let (tid, jobs) = (it.thread.task.pid(), &it.jobs());
    Kind(LITMUS_ID_RELEASE, LITMUS_ST_RELEASE)
        .add(tid, jobs.number(), |_| [jobs.release(), jobs.deadline()]);
}

#[inline(always)]
pub(crate) fn released(it: &Locked<'_>) {
    event(it, FRAP_EVENT_RELEASE, it.jobs().release());
}

#[inline(always)]
pub(crate) fn switch_to(it: &Locked<'_>) {
    event(it, FRAP_EVENT_SWITCH_TO, 0);
    of_job(SWITCH_TO, it, |now| {
        [now, (it.jobs().executed(now) as u32).into()]
    });
}

#[inline(always)]
pub(crate) fn switch_away(it: &Locked<'_>) {
    event(it, FRAP_EVENT_SWITCH_AWAY, 0);
    of_job(SWITCH_AWAY, it, |now| [now, it.jobs().executed(now)]);
}

/// The job just set up follows the last with no switch. LITMUS^RT's readers expect one.
pub(crate) fn ran_on(it: &Locked<'_>, executed: u64) {
    let (tid, number) = (it.thread.task.pid(), it.jobs().number());
    SWITCH_AWAY.add(tid, number.wrapping_sub(1), |now| [now, executed]);
    SWITCH_TO.add(tid, number, |now| [now, 0]);
}

pub(crate) fn completed(it: &Locked<'_>, ending: Ending) {
    let forced = (ending == Ending::Forced).into();
    event(it, FRAP_EVENT_COMPLETION, forced);
    of_job(COMPLETION, it, |now| {
        [now, it.jobs().executed(now) << 1 | forced]
    });
}

/// A wake-up began a new job, so the last one ended when the thread fell asleep. The journal gets
/// neither this nor that release, since its reader sees both in the sleep itself.
pub(crate) fn completed_by_sleep(it: &Locked<'_>, suspended_at: u64) {
    trace(it, FRAP_EVENT_COMPLETION, 0);
    let kind = Kind(LITMUS_ID_SPORADIC_COMPLETION, LITMUS_ST_COMPLETION);
    of_job(kind, it, |now| [suspended_at, it.jobs().executed(now) << 1]);
}

pub(crate) fn left(it: &Locked<'_>) {
    trace(it, FRAP_EVENT_LEAVE, 0);
    let by_exit = task::is_exiting(&it.thread.task);
    journal(it, FRAP_EVENT_LEAVE, by_exit.into());
    if !it.jobs().is_awaited() {
        of_job(COMPLETION, it, |now| {
            [now, it.jobs().executed(now) << 1 | 1]
        });
    }
}

pub(crate) fn blocked(it: &Locked<'_>, why: frap_block) {
    let holds = it.holds_any_lock();
    trace(it, FRAP_EVENT_BLOCK, holds.into());
    journal(it, FRAP_EVENT_BLOCK, why.into());
    of_job(Kind(LITMUS_ID_BLOCK, LITMUS_ST_BLOCK), it, |now| [now, 0]);
}

pub(crate) fn resumed(it: &Locked<'_>) {
    trace(it, FRAP_EVENT_RESUME, 0);
    journal(it, FRAP_EVENT_RESUME, it.absolute_sleep_end().unwrap_or(0));
    of_job(Kind(LITMUS_ID_RESUME, LITMUS_ST_RESUME), it, |now| [now, 0]);
}

/// Linux gets a slice of the thread's processor.
pub(crate) fn slice(it: &Locked<'_>) {
    event(it, FRAP_EVENT_INTRUSION, FRAP_INTRUDER_SLICE.into());
}

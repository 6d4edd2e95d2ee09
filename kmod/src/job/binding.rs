// SPDX-License-Identifier: GPL-2.0

//! Binding threads to the tasks of their system, and unbinding them.

use super::completion;
use crate::lock::adoption::adopt_any;
use crate::shared::{RunState, SystemTask};
use crate::sys::task::{self, Policy};
use crate::thread::{events, Locked, Member, Thread};
use crate::uapi;
use kernel::prelude::*;

/// Makes the current thread the task of this index, and returns when its first job runs. With
/// `FRAP_NO_TASK`, a thread that is not real-time is unbound.
pub(crate) fn begin(thread: &Thread, index: u32) -> Result {
    let mut state = thread.lock();
    let system = state.system().ok_or(ESRCH)?;
    if index == uapi::FRAP_NO_TASK {
        return (!state.is_real_time() && unbind(&mut state))
            .then_some(())
            .ok_or(EBUSY);
    }
    let system_task = system.tasks.get(index as usize).ok_or(EINVAL)?;
    let (params, background) = (system_task.params, system_task.background);
    if state.is_real_time() || !unbind(&mut state) {
        return Err(EBUSY);
    }
    bind(&mut state, index as u16, true).ok_or(EEXIST)?;
    state.set_params(params)?;
    drop(state);
    task::disable_huge_pages(&thread.task);
    if !background {
        let entered = Policy::real_time().apply();
        entered.inspect_err(|_| _ = unbind(&mut thread.lock()))?;
        completion::await_release(thread.lock());
    }
    Ok(())
}

fn bind(state: &mut Locked<'_>, index: u16, named: bool) -> Option<()> {
    let binding = state.member_mut()?.bind(index, named)?;
    state.thread.page.time_interrupts(binding.is_traced());
    events::bound_to_task(state);
    Some(())
}

/// Unbinds the thread from its task, unless it holds a lock. Returns whether it is now unbound.
pub(crate) fn unbind(state: &mut Locked<'_>) -> bool {
    adopt_any(state);
    if state.is_holding() {
        return false;
    }
    state.member_mut().map(Member::unbind);
    state.thread.page.time_interrupts(false);
    true
}

/// A member that becomes real-time must do so as one of its system's tasks, or the bounds would not
/// hold. One that asked for none by name gets an unbound one with its processor and priority.
pub(crate) fn on_admit(state: &mut Locked<'_>) -> Result {
    let params = *state.params();
    let fits = |system_task: &SystemTask| {
        (system_task.params.cpu, system_task.params.priority) == (params.cpu, params.priority)
    };
    if state.system().is_none() || state.system_task().is_some_and(fits) {
        return Ok(());
    }
    if !unbind(state) {
        return Err(EBUSY);
    }
    let count = state.system().map_or(0, |system| system.tasks.len());
    // Among tasks of equal priority, the period tells them apart.
    for same_period in [true, false] {
        for index in 0..count {
            let matches = state.system().is_some_and(|system| {
                let candidate = &system.tasks[index];
                let has_period = candidate.params.period == params.period;
                fits(candidate) && (has_period || !same_period) && !candidate.named_only
            });
            if matches && bind(state, index as u16, false).is_some() {
                return Ok(());
            }
        }
    }
    if let Some(system) = state.system() {
        let kind = uapi::FRAP_EVENT_REFUSED_TASK;
        let task = uapi::FRAP_RECORD_NO_TASK as u16;
        system.record(task, params.cpu, kind, params.priority.into(), 0);
    }
    Err(EACCES)
}

/// Lets a thread that began by name take free locks in user space.
pub(crate) fn on_enter(state: &Locked<'_>) {
    state.publish_run_state(RunState::NotRunning);
    let binding = state.binding();
    if let Some(binding) = binding.filter(|binding| binding.is_named() && !binding.is_promoted()) {
        state.thread.page.publish_token(binding.token());
    }
}

/// The thread has left the policy.
///
/// If another thread made it leave, it may have read its token just before, and take a lock with it
/// later. So it stays bound until it next calls the module, and its token stays valid.
pub(crate) fn on_leave(state: &mut Locked<'_>) {
    let (Some(binding), Some(system_task)) = (state.binding(), state.system_task()) else {
        return;
    };
    system_task.set_run_state(RunState::NotRealTime);
    state.thread.page.publish_token(0);
    let by_itself = core::ptr::eq(&*state.thread.task, current!());
    if !system_task.background && (by_itself || !binding.is_named()) {
        unbind(state);
    }
}

/// Makes a background task real-time, so that it can wait for a lock and hold it. Returns whether
/// the thread is one.
pub(crate) fn promote(thread: &Thread) -> Result<bool> {
    let mut state = thread.lock();
    let is_background = state.system_task().is_some_and(|task| task.background);
    if !is_background || state.is_real_time() {
        return Ok(false);
    }
    if let Some(member) = state.member_mut() {
        member.promote(Policy::current()?);
    }
    drop(state);
    let entered = Policy::real_time().apply();
    entered
        .inspect_err(|_| after_section(thread))
        .map(|()| true)
}

/// The current thread has unlocked, or has failed to lock. A background task goes back to its own
/// policy, and a thread that left the policy in its section is unbound.
pub(crate) fn after_section(thread: &Thread) {
    let mut state = thread.lock();
    if state.is_holding() {
        return;
    }
    if !state.is_real_time() && state.system_task().is_some_and(|task| !task.background) {
        unbind(&mut state);
    }
    let policy = state.member_mut().and_then(Member::demote);
    drop(state);
    // A task can always go back to the policy that it had.
    let _ = policy.map(Policy::apply);
}

/// The current thread's program has ended, and its lock has been freed.
///
/// A task that was begun by name ends with its program, so that the next one can begin it again.
/// Any other keeps its policy, which is how LITMUS^RT's launcher passes that on.
pub(crate) fn on_program_end(thread: &Thread) {
    let state = thread.lock();
    let (is_real_time, is_named) = (state.is_real_time(), state.is_named());
    drop(state);
    // The class itself takes a dying thread out, and gives it the time to die.
    if is_real_time && (task::is_dying(&thread.task) || !task::is_in_exec()) {
        return;
    }
    after_section(thread);
    if is_named {
        if task::is_real_time(&thread.task) {
            // A task can always leave.
            let _ = Policy::normal().apply();
        }
        unbind(&mut thread.lock());
    }
}

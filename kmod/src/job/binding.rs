// SPDX-License-Identifier: GPL-2.0

//! How threads take up the tasks of their system, and give them back.

use super::waiting;
use crate::lock::adoption::adopt_any;
use crate::shared::{Presence, Role};
use crate::sys::task::Policy;
use crate::thread::{events, Locked, Member, Thread};
use crate::uapi;
use kernel::prelude::*;

/// Makes the current thread the task of this index, and returns when its first job runs. With
/// `FRAP_NO_TASK`, a thread that is not real-time gives its role back.
pub(crate) fn begin(thread: &Thread, index: u32) -> Result {
    let mut it = thread.lock();
    let system = it.system().ok_or(ESRCH)?;
    if index == uapi::FRAP_NO_TASK {
        return (!it.is_real_time() && give_back(&mut it))
            .then_some(())
            .ok_or(EBUSY);
    }
    let role = system.roles.get(index as usize).ok_or(EINVAL)?;
    let (params, background) = (role.params, role.background);
    if it.is_real_time() || !give_back(&mut it) {
        return Err(EBUSY);
    }
    occupy(&mut it, index as u16, true).ok_or(EEXIST)?;
    it.set_params(params)?;
    drop(it);
    if !background {
        let entered = Policy::real_time().adopt();
        entered.inspect_err(|_| _ = give_back(&mut thread.lock()))?;
        waiting::await_release(thread.lock());
    }
    Ok(())
}

fn occupy(it: &mut Locked<'_>, index: u16, named: bool) -> Option<()> {
    let binding = it.member_mut()?.bind(index, named)?;
    it.thread.page.time_interrupts(binding.is_traced());
    events::took_up_task(it);
    Some(())
}

/// Gives up the thread's role, unless it holds a lock in it. Returns whether it now has none.
pub(crate) fn give_back(it: &mut Locked<'_>) -> bool {
    adopt_any(it);
    if it.is_holding() {
        return false;
    }
    it.member_mut().map(Member::unbind);
    it.thread.page.time_interrupts(false);
    true
}

/// A member that becomes real-time must do so as one of its system's tasks, or the bounds would not
/// hold. One that asked for none by name gets a vacant one with its processor and priority.
pub(crate) fn on_admit(it: &mut Locked<'_>) -> Result {
    let params = *it.params();
    let fits =
        |role: &Role| (role.params.cpu, role.params.priority) == (params.cpu, params.priority);
    if it.system().is_none() || it.role().is_some_and(fits) {
        return Ok(());
    }
    if !give_back(it) {
        return Err(EBUSY);
    }
    let count = it.system().map_or(0, |system| system.roles.len());
    // Among tasks of equal priority, the period tells them apart.
    for same_period in [true, false] {
        for index in 0..count {
            let role = it.system().map(|system| &system.roles[index]);
            let suits = |role: &Role| !same_period || role.params.period == params.period;
            if role.is_some_and(|role| fits(role) && suits(role) && !role.named_only)
                && occupy(it, index as u16, false).is_some()
            {
                return Ok(());
            }
        }
    }
    if let Some(system) = it.system() {
        let kind = uapi::FRAP_EVENT_REFUSED_TASK;
        let task = uapi::FRAP_RECORD_NO_TASK as u16;
        system.record(task, params.cpu, kind, params.priority.into(), 0);
    }
    Err(EACCES)
}

/// Lets a thread that began by name take free locks in user space.
pub(crate) fn on_enter(it: &Locked<'_>) {
    it.role()
        .inspect(|role| role.set_presence(Presence::Resting));
    let binding = it.binding();
    if let Some(binding) = binding.filter(|binding| binding.is_named() && !binding.is_promoted()) {
        it.thread.page.publish_token(binding.token());
    }
}

/// The thread has left the policy.
///
/// If another thread made it leave, it may have read its token just before, and take a lock with it
/// later. So it keeps its role until it next calls the module, and its token stays valid.
pub(crate) fn on_leave(it: &mut Locked<'_>) {
    let (Some(binding), Some(role)) = (it.binding(), it.role()) else {
        return;
    };
    role.set_presence(Presence::Outside);
    it.thread.page.publish_token(0);
    let by_itself = core::ptr::eq(&*it.thread.task, current!());
    if !role.background && (by_itself || !binding.is_named()) {
        give_back(it);
    }
}

/// Makes a background task real-time, so that it can wait for a lock and hold it. Returns whether
/// the thread is one.
pub(crate) fn borrow_policy(thread: &Thread) -> Result<bool> {
    let mut it = thread.lock();
    if !it.role().is_some_and(|role| role.background) || it.is_real_time() {
        return Ok(false);
    }
    if let Some(member) = it.member_mut() {
        member.promote(Policy::current()?);
    }
    drop(it);
    let entered = Policy::real_time().adopt();
    entered
        .inspect_err(|_| after_section(thread))
        .map(|()| true)
}

/// The current thread has unlocked, or has failed to lock. A background task goes back to its own
/// policy, and a thread that left the policy in its section gives its role back.
pub(crate) fn after_section(thread: &Thread) {
    let mut it = thread.lock();
    if it.is_holding() {
        return;
    }
    if !it.is_real_time() && it.role().is_some_and(|role| !role.background) {
        give_back(&mut it);
    }
    let policy = it.member_mut().and_then(Member::demote);
    drop(it);
    // A task can always go back to the policy that it had.
    let _ = policy.map(Policy::adopt);
}

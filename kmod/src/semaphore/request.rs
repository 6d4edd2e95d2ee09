// SPDX-License-Identifier: GPL-2.0

//! Asking for a lock: virtual spinning, the boost, the migration and the wait.

use super::{caller, owner, release};
use crate::partition::{migration, partition, Partition};
use crate::protocol::semaphore::Caller;
use crate::shared::Semaphore;
use crate::sys::{cpu, task};
use crate::thread::Locked;
use crate::trace::overhead;
use crate::uapi;
use kernel::prelude::*;

/// Returns with the lock held, unless there is an error. Only a signal that kills ends the wait.
#[inline(never)]
pub(crate) fn lock(mut state: Locked<'_>, descriptor: u32) -> Result {
    let semaphore = state
        .descriptors()
        .semaphore(descriptor)
        .ok_or(EINVAL)?
        .clone();
    let (thread, protocol) = (state.thread, semaphore.protocol);
    let location = state.location().ok_or(EPERM)?;
    if protocol.is_local() && semaphore.cpu != Some(location.cpu) {
        return Err(EPERM);
    }
    let nests = state.is_holding() || !state.semaphores().held().allow(protocol);
    if nests || (state.semaphores().held().any() && holds(&state, &semaphore)) {
        return Err(EBUSY);
    }
    state.semaphores_mut().begin_request(descriptor);
    let (mut state, result) = match proceed(state, &semaphore) {
        Ok(state) => (state, Ok(())),
        Err(error) => (thread.lock(), Err(error)),
    };
    match result {
        Ok(()) => state.semaphores_mut().acquire(protocol),
        Err(_) => {
            state.semaphores_mut().cancel_request();
            release::give_up(state, &semaphore, location.cpu);
        }
    }
    result
}

fn holds(state: &Locked<'_>, semaphore: &Semaphore) -> bool {
    let lock = semaphore.state.lock_nested(state.off());
    lock.is_held_by(owner(state))
}

/// `EPERM` if the thread has been taken out of the policy since it asked.
fn requester(state: &Locked<'_>) -> Result<Caller> {
    state
        .semaphores()
        .request()
        .and_then(|_| caller(state))
        .ok_or(EPERM)
}

fn proceed<'a>(mut state: Locked<'a>, semaphore: &Semaphore) -> Result<Locked<'a>> {
    let thread = state.thread;
    if semaphore.protocol.uses_vspin() {
        state = wait_until(state, enter_vspin)?;
    }
    boost(&mut state, semaphore)?;
    if let Some(cpu) = semaphore.cpu.filter(|&cpu| cpu != state.cpu() as usize) {
        migration::request(&mut state, cpu);
        drop(state);
        migration::wait(thread);
        state = thread.lock();
        // That processor has gone offline, is full, or belongs to a system.
        if usize::from(requester(&state)?.location.cpu) != cpu {
            return Err(EACCES);
        }
    }
    wait_until(state, |state| {
        let caller = requester(state)?;
        let Partition {
            semaphores,
            processor,
            ..
        } = &mut *partition(state.off(), caller.location.cpu.into());
        Ok(semaphores.take(
            processor,
            &mut semaphore.state.lock_nested(state.off()),
            caller,
        ))
    })
}

fn enter_vspin(state: &mut Locked<'_>) -> Result<bool> {
    let caller = requester(state)?;
    let cpu = caller.location.cpu.into();
    let taken = partition(state.off(), cpu).semaphores.enter_vspin(caller);
    if taken {
        state.semaphores_mut().enter_vspin(cpu);
    }
    Ok(taken)
}

fn boost(state: &mut Locked<'_>, semaphore: &Semaphore) -> Result {
    let caller = requester(state)?;
    if semaphore.protocol.is_local() {
        return Ok(());
    }
    let mut partition = partition(state.off(), caller.location.cpu.into());
    let ticket = partition.semaphores.next_ticket();
    let boost = (semaphore.state.lock_nested(state.off())).boost(caller, ticket, cpu::now);
    partition.processor.boost(caller.location.slot, boost);
    drop(partition);
    state.semaphores_mut().set_boost(boost);
    Ok(())
}

/// Tries `step`, and sleeps and tries again until it succeeds or fails.
fn wait_until<'a>(
    mut state: Locked<'a>,
    mut step: impl FnMut(&mut Locked<'_>) -> Result<bool>,
) -> Result<Locked<'a>> {
    if step(&mut state)? {
        return Ok(state);
    }
    let thread = state.thread;
    drop(state);
    let mut outcome = Ok(false);
    overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND);
    let slept = task::sleep_until_or_killed(|| {
        outcome = step(&mut thread.lock());
        outcome != Ok(false)
    });
    overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND + 1);
    // If the signal turns out not to kill after all, the call begins again.
    slept.or(Err(ERESTARTNOINTR))?;
    outcome.map(|_| thread.lock())
}

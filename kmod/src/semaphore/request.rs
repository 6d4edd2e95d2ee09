// SPDX-License-Identifier: GPL-2.0

//! Asking for a lock: the token, the boost, the move and the wait.

use super::{caller, owner, release};
use crate::partition::{partition, travel, Partition};
use crate::protocol::stock::Caller;
use crate::shared::Semaphore;
use crate::sys::{cpu, task};
use crate::thread::{events, Locked};
use crate::trace::overhead;
use crate::uapi;
use kernel::prelude::*;

/// Returns with the lock held, unless there is an error. Only a signal that kills ends the wait.
#[inline(never)]
pub(crate) fn lock(mut it: Locked<'_>, descriptor: u32) -> Result {
    let semaphore = it
        .descriptors()
        .semaphore(descriptor)
        .ok_or(EINVAL)?
        .clone();
    let (thread, stock) = (it.thread, semaphore.stock);
    let seat = it.seat().ok_or(EPERM)?;
    if stock.is_local() && semaphore.cpu != Some(seat.cpu) {
        return Err(EPERM);
    }
    let nests = it.is_holding() || !it.semaphores().held().allow(stock);
    if nests || (it.semaphores().held().any() && holds(&it, &semaphore)) {
        return Err(EBUSY);
    }
    events::trace(&it, uapi::FRAP_EVENT_REQUEST, semaphore.id.into());
    it.semaphores_mut().begin_request(descriptor);
    let (mut it, result) = match proceed(it, &semaphore) {
        Ok(it) => (it, Ok(())),
        Err(error) => (thread.lock(), Err(error)),
    };
    match result {
        Ok(()) => {
            it.semaphores_mut().acquire(stock);
            events::trace(&it, uapi::FRAP_EVENT_ACQUIRE, semaphore.id.into());
        }
        Err(_) => {
            it.semaphores_mut().cancel_request();
            release::give_up(it, &semaphore, seat.cpu);
        }
    }
    result
}

fn holds(it: &Locked<'_>, semaphore: &Semaphore) -> bool {
    let rules = semaphore.rules.lock_nested(it.off());
    rules.is_held_by(owner(it))
}

/// `EPERM` if the thread has been taken out of the policy since it asked.
fn asker(it: &Locked<'_>) -> Result<Caller> {
    it.semaphores()
        .request()
        .and_then(|_| caller(it))
        .ok_or(EPERM)
}

fn proceed<'a>(mut it: Locked<'a>, semaphore: &Semaphore) -> Result<Locked<'a>> {
    let thread = it.thread;
    if semaphore.stock.needs_token() {
        it = wait_until(it, take_token)?;
    }
    boost(&mut it, semaphore)?;
    if let Some(cpu) = semaphore.cpu.filter(|&cpu| cpu != it.cpu() as usize) {
        travel::set_out(&mut it, cpu);
        drop(it);
        travel::await_arrival(thread);
        it = thread.lock();
        // That processor has gone offline, is full, or belongs to a system.
        if usize::from(asker(&it)?.seat.cpu) != cpu {
            return Err(EACCES);
        }
    }
    wait_until(it, |it| {
        let caller = asker(it)?;
        let Partition { site, rules, .. } = &mut *partition(it.off(), caller.seat.cpu.into());
        Ok(site.take(rules, &mut semaphore.rules.lock_nested(it.off()), caller))
    })
}

fn take_token(it: &mut Locked<'_>) -> Result<bool> {
    let caller = asker(it)?;
    let cpu = caller.seat.cpu.into();
    let taken = partition(it.off(), cpu).site.take_token(caller);
    if taken {
        it.semaphores_mut().enter_vspin(cpu);
    }
    Ok(taken)
}

fn boost(it: &mut Locked<'_>, semaphore: &Semaphore) -> Result {
    let caller = asker(it)?;
    if semaphore.stock.is_local() {
        return Ok(());
    }
    let mut partition = partition(it.off(), caller.seat.cpu.into());
    let turn = partition.site.next_turn();
    let boost = (semaphore.rules.lock_nested(it.off())).boost(caller, turn, cpu::now);
    partition.rules.boost(caller.seat.slot, boost);
    drop(partition);
    it.semaphores_mut().set_boost(boost);
    Ok(())
}

/// Tries `step`, and sleeps and tries again until it succeeds or fails.
fn wait_until<'a>(
    mut it: Locked<'a>,
    mut step: impl FnMut(&mut Locked<'_>) -> Result<bool>,
) -> Result<Locked<'a>> {
    if step(&mut it)? {
        return Ok(it);
    }
    let thread = it.thread;
    drop(it);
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

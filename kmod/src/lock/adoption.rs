// SPDX-License-Identifier: GPL-2.0

//! The kernel's side of locks that are taken in user space. `kmod/protocol/src/word.rs` has the rules.

use super::handoff::{notify, NextWaiter};
use crate::partition::{partition, Partition};
use crate::protocol::{word::Claim, Slot};
use crate::shared::{Contention, Lock, RunState, System, SystemTask};
use crate::thread::{events, Binding, LockName, Locked};
use crate::uapi;

/// Makes the thread the holder of the lock that it has announced, if it has taken that lock.
///
/// This comes before anything that depends on whether the thread holds a lock.
#[inline(always)]
pub(crate) fn adopt(state: &mut Locked<'_>) {
    if state.uses_spin_lock() {
        return;
    }
    if let Some(id) = state.thread.page.announced() {
        adopt_lock(state, id);
    }
}

/// Like [`adopt`], for a thread whose announcement cannot be relied on: it is dying, or it is running
/// on another processor.
pub(crate) fn adopt_any(state: &mut Locked<'_>) {
    for index in 0..state.listed_locks() {
        if let Some(system_task) = state.system_task().filter(|_| !state.uses_spin_lock()) {
            adopt_lock(state, system_task.uses[index].0);
        }
    }
}

#[inline(never)]
pub(super) fn adopt_lock(state: &mut Locked<'_>, id: u32) {
    let name = LockName::OfSystem(id);
    let (Some(binding), Ok(lock), Ok(access)) = (
        state.binding(),
        state.find(name),
        state.access_in_system(id),
    ) else {
        return;
    };
    let Some(word) = lock.word() else {
        return;
    };
    {
        let mut local = state
            .location()
            .map(|location| (partition(state.off(), location.cpu), location.slot));
        let mut contention = lock.contention.lock_nested(state.off());
        let Contention {
            word_state, queue, ..
        } = &mut *contention;
        let Some(claim) = word_state.adopt(word, queue, binding.token(), notify) else {
            return;
        };
        events::journal(state, uapi::FRAP_EVENT_ADOPT, argument(claim, lock));
        match &mut local {
            Some((partition, slot)) => partition.processor.hold(*slot, access),
            None => queue.holder_suspends(notify),
        }
    }
    state.begin_hold(name);
}

fn argument(claim: Claim, lock: &Lock) -> u64 {
    u64::from(claim.section()) << 32 | u64::from(lock.id)
}

/// Before each attempt to lock: from now on nobody overtakes the lock's queue.
#[inline(always)]
pub(super) fn enter_slow_path(state: &Locked<'_>, lock: &Lock, contention: &mut Contention) {
    let Contention {
        word_state, queue, ..
    } = contention;
    let on_found = |claim| record_found(state, lock, claim);
    if let Some(claim) =
        (lock.word()).and_then(|word| word_state.enter_slow_path(word, queue, notify, on_found))
    {
        found(state, lock, contention, claim);
    }
}

/// Before a request that will not wait. Returns false if a holder in user space has the lock.
pub(super) fn enter_slow_path_if_free(lock: &Lock, contention: &mut Contention) -> bool {
    let Contention {
        word_state, queue, ..
    } = contention;
    (lock.word()).map_or(true, |word| {
        word_state.enter_slow_path_if_free(word, queue, notify)
    })
}

/// After a grant: lets the thread unlock in user space, if it came through the client library and
/// its unlock would have nothing else to do. Returns whether it did.
#[inline(always)]
pub(super) fn allow_fast_unlock(
    state: &Locked<'_>,
    lock: &Lock,
    contention: &mut Contention,
    partition: &mut Partition,
    slot: Slot,
) -> bool {
    let (Some(word), Some(claim)) = (lock.word(), state.thread.page.announced_claim(lock.id))
    else {
        return false;
    };
    let is_own = state.binding().map(Binding::token) == Some(claim.token());
    let Some(system_task) = state.system_task().filter(|_| is_own) else {
        return false;
    };
    let allowed = state.job().pending_completion().is_none()
        && !state.job().is_throttled()
        && !partition.linux_may_preempt()
        && contention.queue.needs_no_unlock_call()
        && partition.processor.hold_unraised(slot);
    if allowed {
        contention.found_at_tick = system_task.ticks();
        contention
            .word_state
            .allow_fast_unlock(word, &mut contention.queue, claim);
    }
    allowed
}

/// The task whose present thread can have made `claim`.
fn claimed_by<'a>(system: &'a System, lock: &Lock, claim: Claim) -> Option<&'a SystemTask> {
    let system_task = system.tasks.get(usize::from(claim.task()))?;
    (system_task.is_bound_to(claim.token()) && system_task.access(lock.id).is_some())
        .then_some(system_task)
}

/// The holder may not have recorded its section yet, and the waiter's request must come after it.
#[inline(always)]
fn record_found(state: &Locked<'_>, lock: &Lock, claim: Claim) {
    let Some(system) = state.system().filter(|system| system.journal.is_some()) else {
        return;
    };
    if let Some(system_task) = claimed_by(system, lock, claim) {
        let (task, cpu) = (claim.task(), system_task.params.cpu);
        system.record(task, cpu, uapi::FRAP_EVENT_ADOPT, argument(claim, lock), 0);
    }
}

#[inline(never)]
fn found(state: &Locked<'_>, lock: &Lock, contention: &mut Contention, claim: Claim) {
    let Some(system) = state.system() else {
        return;
    };
    if let Some(system_task) = claimed_by(system, lock, claim) {
        contention.found_at_tick = system_task.ticks();
    }
    validate_claim(system, lock, contention);
}

/// A tick has found the thread running. It checks the claim for which the thread is spinning.
///
/// The second tick in one section adopts the thread's own lock, for the watchdog. If the first did,
/// any short section that a tick happened to meet would have to be unlocked in the kernel.
pub(crate) fn on_tick(state: &mut Locked<'_>) {
    let announcement = if state.uses_spin_lock() {
        0
    } else {
        state.thread.page.announcement()
    };
    if state
        .job_mut()
        .is_some_and(|job| job.note_tick(announcement))
    {
        adopt(state);
    }
    state.system_task().map(SystemTask::count_tick);
    if let (Some(system), Some(lock)) = (state.system(), state.awaited()) {
        let mut contention = lock.contention.lock_nested(state.off());
        validate_claim(system, lock, &mut contention);
        let next = NextWaiter::of(lock, &mut contention);
        drop(contention);
        next.wake(state.off());
    }
}

/// Makes sure that nobody waits for ever for a claim that a program made up.
///
/// A true claim's thread is adopted before it loses its processor, and at the second tick that looks
/// after the claim was found. A tick that was under way at that moment may have missed it.
fn validate_claim(system: &System, lock: &Lock, contention: &mut Contention) {
    let Contention {
        word_state,
        queue,
        found_at_tick,
        ..
    } = contention;
    let (Some(word), Some(claim)) = (lock.word(), word_state.unadopted()) else {
        return;
    };
    let ticks = |system_task: &SystemTask| system_task.ticks().wrapping_sub(*found_at_tick);
    match claimed_by(system, lock, claim) {
        Some(system_task) if system_task.is(RunState::Running) && ticks(system_task) < 3 => {}
        Some(system_task) if system_task.is(RunState::NotRealTime) => {
            if word_state.revoke_fast_unlock(word, queue, notify) {
                queue.holder_suspends(notify);
            }
        }
        _ => word_state.discard_claim(word, queue, notify),
    }
}

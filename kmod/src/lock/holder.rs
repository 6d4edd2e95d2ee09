// SPDX-License-Identifier: GPL-2.0

//! What becomes of a lock when its holder unlocks, dies or cannot run.

use super::handoff::{notify, NextWaiter};
use crate::partition::{migration, partition};
use crate::protocol::{persistent::Discipline, ReleaseCause};
use crate::thread::{events, Binding, Hold, Locked};
use crate::uapi;

/// What a thread that has unlocked must do before it goes back to user mode.
#[derive(Clone, Copy, Default)]
#[must_use]
pub(crate) struct AfterUnlock {
    pub(crate) must_yield: bool,
    /// Its job is due to end, or it has migrated, or it is real-time only for this section, or it
    /// is so no longer.
    pub(crate) has_deferred_work: bool,
}

/// Frees the lock that the thread holds, if any.
#[inline(always)]
pub(crate) fn release(state: &mut Locked<'_>, cause: ReleaseCause) -> AfterUnlock {
    let (after, next) = free(state, cause);
    next.wake(state.off());
    after
}

/// Like [`release`], but leaves the next holder to the caller.
#[inline(always)]
pub(super) fn free(state: &mut Locked<'_>, cause: ReleaseCause) -> (AfterUnlock, NextWaiter) {
    let Some(lock) = state.held() else {
        return (AfterUnlock::default(), NextWaiter::None);
    };
    let helped = lock.discipline == Discipline::Mrsp;
    let (must_yield, next) = {
        let mut local = state
            .location()
            .map(|location| (partition(state.off(), location.cpu), location.slot));
        let mut contention = lock.contention.lock_nested(state.off());
        events::journal(state, uapi::FRAP_EVENT_UNLOCK, lock.id.into());
        if helped {
            contention.help.resume();
            (local.iter_mut())
                .for_each(|(partition, slot)| partition.processor.set_non_preemptive(*slot, false));
        }
        let queue = &mut contention.queue;
        let must_yield = match &mut local {
            Some((partition, slot)) => {
                partition.processor.unlock(*slot, queue, cause, notify)
                    || partition.linux_may_preempt()
            }
            None => {
                queue.release(cause, notify);
                false
            }
        };
        (must_yield, NextWaiter::of(lock, &mut contention))
    };
    let goes_home = helped && end_help(state);
    state.end_spin_lock_use();
    let promoted = state.binding().is_some_and(Binding::is_promoted);
    let after = AfterUnlock {
        must_yield: (must_yield || state.job().is_throttled()) && !goes_home,
        has_deferred_work: state.job().pending_completion().is_some()
            || !state.is_real_time()
            || promoted
            || goes_home,
    };
    (after, next)
}

/// Returns whether the thread has migrated, and so has now asked to go home.
#[inline(never)]
fn end_help(state: &mut Locked<'_>) -> bool {
    if state.hold_mut().is_some_and(Hold::end_non_preemptive) {
        state.thread.persistent_timer.stop();
    }
    let Some(home) = state.home() else {
        return false;
    };
    partition(state.off(), home.cpu).processor.lower(home.slot);
    migration::request(state, home.cpu);
    true
}

/// The thread sleeps, is stopped or leaves the policy. Spinning for its lock would be in vain, and
/// could keep it, or a task that it waits for, from running.
pub(crate) fn holder_suspends(state: &Locked<'_>) {
    if let Some(lock) = state.held() {
        let mut contention = lock.contention.lock_nested(state.off());
        contention.help.resume();
        contention.queue.holder_suspends(notify);
        drop(contention);
        set_ready_at_home(state, false);
    }
}

#[inline(always)]
pub(crate) fn holder_resumes(state: &Locked<'_>) {
    if let Some(lock) = state.held() {
        lock.contention
            .lock_nested(state.off())
            .queue
            .holder_resumes();
        set_ready_at_home(state, true);
    }
}

/// A holder that has migrated stops the tasks below it at home only while it could run.
fn set_ready_at_home(state: &Locked<'_>, kept: bool) {
    if let Some(home) = state.home() {
        partition(state.off(), home.cpu).set_ready(home.slot, kept);
        state.thread.update_soon();
    }
}

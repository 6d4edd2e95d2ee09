// SPDX-License-Identifier: GPL-2.0

//! What becomes of a lock when its holder unlocks, dies or cannot run.

use super::doorbell::{ring, Heir};
use crate::partition::{partition, travel};
use crate::protocol::{persistent::Discipline, Parting};
use crate::thread::{events, Binding, Hold, Locked};
use crate::uapi;

/// What a thread that has unlocked owes before it goes back to user mode.
#[derive(Clone, Copy, Default)]
#[must_use]
pub(crate) struct Sequel {
    pub(crate) give_way: bool,
    /// Its job is due to end, or it is away from home, or it is real-time only for this section, or
    /// it is so no longer.
    pub(crate) has_more_to_do: bool,
}

/// Frees the lock that the thread holds, if any.
#[inline(always)]
pub(crate) fn release(it: &mut Locked<'_>, parting: Parting) -> Sequel {
    let (sequel, heir) = free(it, parting);
    heir.tell(it.off());
    sequel
}

/// Like [`release`], but leaves the next holder to the caller.
#[inline(always)]
pub(super) fn free(it: &mut Locked<'_>, parting: Parting) -> (Sequel, Heir) {
    let Some(lock) = it.held() else {
        return (Sequel::default(), Heir::None);
    };
    let helped = lock.discipline == Discipline::Mrsp;
    let (give_way, heir) = {
        let mut seated = it
            .seat()
            .map(|seat| (partition(it.off(), seat.cpu), seat.slot));
        let mut contest = lock.contest.lock_nested(it.off());
        events::event(it, uapi::FRAP_EVENT_UNLOCK, lock.id.into());
        if helped {
            contest.help.resume();
            (seated.iter_mut()).for_each(|(partition, slot)| partition.rules.shelter(*slot, false));
        }
        let queue = &mut contest.queue;
        let give_way = match &mut seated {
            Some((partition, slot)) => {
                partition.rules.unlock(*slot, queue, parting, ring)
                    || partition.has_pressing_rival()
            }
            None => {
                queue.release(parting, ring);
                false
            }
        };
        (give_way, Heir::of(lock, &mut contest))
    };
    let goes_home = helped && end_help(it);
    it.end_spin_lock_use();
    let promoted = it.binding().is_some_and(Binding::is_promoted);
    let sequel = Sequel {
        give_way: (give_way || it.job().is_throttled()) && !goes_home,
        has_more_to_do: it.job().pending_completion().is_some()
            || !it.is_real_time()
            || promoted
            || goes_home,
    };
    (sequel, heir)
}

/// Returns whether the thread is away, and so has now set out for home.
#[inline(never)]
fn end_help(it: &mut Locked<'_>) -> bool {
    if it.hold_mut().is_some_and(Hold::end_non_preemptive) {
        it.thread.attention_timer.stop();
    }
    let Some(home) = it.home() else {
        return false;
    };
    partition(it.off(), home.cpu).rules.lower(home.slot);
    travel::set_out(it, home.cpu);
    true
}

/// The thread sleeps, is stopped or leaves the policy. Spinning for its lock would be in vain, and
/// could keep it, or a task that it waits for, from running.
pub(crate) fn holder_goes_away(it: &Locked<'_>) {
    if let Some(lock) = it.held() {
        let mut contest = lock.contest.lock_nested(it.off());
        contest.help.resume();
        contest.queue.holder_goes_away(ring);
        drop(contest);
        keep_place_at_home(it, false);
    }
}

#[inline(always)]
pub(crate) fn holder_returns(it: &Locked<'_>) {
    if let Some(lock) = it.held() {
        lock.contest.lock_nested(it.off()).queue.holder_returns();
        keep_place_at_home(it, true);
    }
}

/// A holder that is away stops the tasks below it at home only while it could run.
fn keep_place_at_home(it: &Locked<'_>, kept: bool) {
    if let Some(home) = it.home() {
        partition(it.off(), home.cpu).set_ready(home.slot, kept);
        it.thread.attend_soon();
    }
}

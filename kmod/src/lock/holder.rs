// SPDX-License-Identifier: GPL-2.0

//! What becomes of a lock when its holder unlocks, dies or cannot run.

use super::doorbell::{ring, Heir};
use crate::partition::partition;
use crate::protocol::Parting;
use crate::thread::{events, Locked};
use crate::uapi;

/// What a thread that has unlocked owes before it goes back to user mode.
#[derive(Clone, Copy, Default)]
#[must_use]
pub(crate) struct Sequel {
    pub(crate) give_way: bool,
    /// Its job is due to end, or it is real-time only for this section, or it is so no longer.
    pub(crate) has_more_to_do: bool,
}

/// Frees the lock that the thread holds, if any.
#[inline(always)]
pub(crate) fn release(it: &mut Locked<'_>, parting: Parting) -> Sequel {
    let Some(lock) = it.held() else {
        return Sequel::default();
    };
    let (give_way, heir) = {
        let mut seated = it
            .seat
            .map(|seat| (partition(it.off(), seat.cpu), seat.slot));
        let mut contest = lock.contest.lock_nested(it.off());
        events::event(it, uapi::FRAP_EVENT_UNLOCK, lock.id.into());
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
    heir.wake(it.off());
    it.engagement = None;
    it.watch.end_hold();
    let borrowed_policy = it.part.is_some_and(|part| part.ordinary_policy.is_some());
    Sequel {
        give_way: give_way || it.throttled,
        has_more_to_do: it.due.is_some() || it.seat.is_none() || borrowed_policy,
    }
}

/// The thread sleeps, is stopped or leaves the policy. Spinning for its lock would be in vain, and
/// could keep it, or a task that it waits for, from running.
pub(crate) fn holder_goes_away(it: &Locked<'_>) {
    if let Some(lock) = it.held() {
        lock.contest
            .lock_nested(it.off())
            .queue
            .holder_goes_away(ring);
    }
}

#[inline(always)]
pub(crate) fn holder_returns(it: &Locked<'_>) {
    if let Some(lock) = it.held() {
        lock.contest.lock_nested(it.off()).queue.holder_returns();
    }
}

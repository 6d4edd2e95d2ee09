// SPDX-License-Identifier: GPL-2.0

//! The kernel's side of locks that are taken in user space. `kmod/protocol/src/word.rs` has the rules.

use super::doorbell::{ring, Heir};
use crate::partition::{partition, Partition};
use crate::protocol::{word::Claim, Slot};
use crate::shared::{Contest, Lock, Presence, Role, System};
use crate::thread::{events, LockName, Locked};
use crate::uapi;

/// Makes the thread the holder of the lock that it has announced, if it has taken that lock.
///
/// This comes before anything that depends on whether the thread holds a lock.
#[inline(always)]
pub(crate) fn adopt(it: &mut Locked<'_>) {
    if let (false, Some(id)) = (it.uses_spin_lock(), it.thread.page.announced()) {
        adopt_lock(it, id);
    }
}

/// Like [`adopt`], for a thread whose announcement cannot be relied on: it is dying, or it is running
/// on another processor.
pub(crate) fn adopt_any(it: &mut Locked<'_>) {
    for index in 0..it.role().map_or(0, |role| role.uses.len()) {
        if let (false, Some(role)) = (it.uses_spin_lock(), it.role()) {
            adopt_lock(it, role.uses[index].0);
        }
    }
}

#[inline(never)]
pub(super) fn adopt_lock(it: &mut Locked<'_>, id: u32) {
    let name = LockName::OfSystem(id);
    let (Some(binding), Ok(lock), Ok(access)) =
        (it.binding(), it.find(name), it.access_in_system(id))
    else {
        return;
    };
    let Some(word) = lock.word() else {
        return;
    };
    {
        let mut seated = it
            .seat()
            .map(|seat| (partition(it.off(), seat.cpu), seat.slot));
        let mut contest = lock.contest.lock_nested(it.off());
        let Contest { custody, queue, .. } = &mut *contest;
        let Some(claim) = custody.adopt(word, queue, binding.token(), ring) else {
            return;
        };
        events::journal(it, uapi::FRAP_EVENT_ADOPT, argument(claim, lock));
        events::trace(it, uapi::FRAP_EVENT_REQUEST, id.into());
        events::trace(it, uapi::FRAP_EVENT_ACQUIRE, id.into());
        match &mut seated {
            Some((partition, slot)) => partition.rules.hold(*slot, access),
            None => queue.holder_goes_away(ring),
        }
    }
    it.begin_hold(name);
}

fn argument(claim: Claim, lock: &Lock) -> u64 {
    u64::from(claim.section()) << 32 | u64::from(lock.id)
}

/// Before each attempt to lock: from now on nobody overtakes the lock's queue.
#[inline(always)]
pub(super) fn seize(it: &Locked<'_>, lock: &Lock, contest: &mut Contest) {
    let Contest { custody, queue, .. } = contest;
    let witness = |claim| record_found(it, lock, claim);
    if let Some(claim) = (lock.word()).and_then(|word| custody.seize(word, queue, ring, witness)) {
        found(it, lock, contest, claim);
    }
}

/// Before a request that will not wait. Returns false if a holder in user space has the lock.
pub(super) fn seize_if_free(lock: &Lock, contest: &mut Contest) -> bool {
    let Contest { custody, queue, .. } = contest;
    (lock.word()).map_or(true, |word| custody.seize_if_free(word, queue, ring))
}

/// After a grant: lets the thread unlock in user space, if it came through the client library and
/// its unlock would have nothing else to do. Returns whether it did.
#[inline(always)]
pub(super) fn lend(
    it: &Locked<'_>,
    lock: &Lock,
    contest: &mut Contest,
    partition: &mut Partition,
    slot: Slot,
) -> bool {
    let (Some(word), Some(claim)) = (lock.word(), it.thread.page.announced_claim(lock.id)) else {
        return false;
    };
    let Some(role) = it.role().filter(|_| {
        it.binding()
            .is_some_and(|binding| binding.token() == claim.token())
    }) else {
        return false;
    };
    let lends = it.job().pending_completion().is_none()
        && !it.job().is_throttled()
        && !events::are_traced()
        && !partition.has_pressing_rival()
        && contest.queue.needs_no_unlock_call()
        && partition.rules.hold_unraised(slot);
    if lends {
        contest.found_at_look = role.looks();
        contest.custody.lend(word, &mut contest.queue, claim);
    }
    lends
}

/// The role of the living thread that can have made `claim`.
fn claimant<'a>(system: &'a System, lock: &Lock, claim: Claim) -> Option<&'a Role> {
    let role = system.roles.get(usize::from(claim.task()))?;
    (role.is_played_by(claim.token()) && role.access(lock.id).is_some()).then_some(role)
}

/// The holder may not have recorded its section yet, and the waiter's request must come after it.
#[inline(always)]
fn record_found(it: &Locked<'_>, lock: &Lock, claim: Claim) {
    let Some(system) = it.system().filter(|system| system.journal.is_some()) else {
        return;
    };
    if let Some(role) = claimant(system, lock, claim) {
        let (task, cpu) = (claim.task(), role.params.cpu);
        system.record(task, cpu, uapi::FRAP_EVENT_ADOPT, argument(claim, lock), 0);
    }
}

#[inline(never)]
fn found(it: &Locked<'_>, lock: &Lock, contest: &mut Contest, claim: Claim) {
    let Some(system) = it.system() else {
        return;
    };
    if let Some(role) = claimant(system, lock, claim) {
        contest.found_at_look = role.looks();
    }
    judge(system, lock, contest);
}

/// A tick has found the thread running. It vouches for the thread's own claim, and doubts the claim
/// for which the thread is spinning.
pub(crate) fn on_tick(it: &mut Locked<'_>) {
    adopt(it);
    it.role().inspect(|role| role.count_look());
    if let (Some(system), Some(lock)) = (it.system(), it.awaited()) {
        let mut contest = lock.contest.lock_nested(it.off());
        judge(system, lock, &mut contest);
        let heir = Heir::of(lock, &mut contest);
        drop(contest);
        heir.tell(it.off());
    }
}

/// Makes sure that nobody waits for ever for a claim that a program made up.
///
/// A true claim's thread is adopted before it loses its processor, and at the first tick that looks
/// after the claim was found. A tick that was under way at that moment may have missed it.
fn judge(system: &System, lock: &Lock, contest: &mut Contest) {
    let Contest {
        custody,
        queue,
        found_at_look,
        ..
    } = contest;
    let (Some(word), Some(claim)) = (lock.word(), custody.unadopted()) else {
        return;
    };
    let looks = |role: &Role| role.looks().wrapping_sub(*found_at_look);
    match claimant(system, lock, claim) {
        Some(role) if role.is(Presence::Running) && looks(role) < 2 => {}
        Some(role) if role.is(Presence::Outside) => {
            if custody.recall(word, queue, ring) {
                queue.holder_goes_away(ring);
            }
        }
        _ => custody.disown(word, queue, ring),
    }
}

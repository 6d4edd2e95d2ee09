// SPDX-License-Identifier: GPL-2.0

//! What MrsP and Hybrid add to the spin lock. `kmod/protocol/src/persistent.rs` has the rules.

use super::doorbell::{ring, Heir};
use super::holder::{free, Sequel};
use crate::partition::{partition, thread_at, travel, Partition};
use crate::protocol::persistent::{Discipline, SHELTER_NS};
use crate::protocol::{has_come, Parting};
use crate::shared::{Contest, Lock};
use crate::sys::{cpu, plugin};
use crate::thread::{events, Hold, Locked, Seat, Thread};
use crate::uapi;
use kernel::sync::Arc;

/// Frees the lock and grants it to the first waiter, with no preemption in between.
#[inline(never)]
pub(super) fn unlock(it: Locked<'_>) -> Sequel {
    let (sequel, _heir) = it.keeping_interrupts_off(|mut it| {
        let (sequel, heir) = free(&mut it, Parting::Unlocked);
        let Heir::Persistent(seat) = heir else {
            heir.tell(it.off());
            return (sequel, None);
        };
        let heir = thread_at(it.off(), seat);
        drop(it);
        (sequel, heir.inspect(|heir| attend(heir)))
    });
    sequel
}

/// Does what is due for a thread that may not be running: grants it the lock, ends its shelter, or
/// brings it home. The caller holds no lock.
pub(crate) fn attend(thread: &Thread) {
    let mut it = thread.lock();
    if let Err(BeingSwitchedOut(cpu)) = grant(&mut it) {
        drop(it);
        // This takes the lock under which that processor switches, and so waits for the switch.
        plugin::reconsider(cpu);
        it = thread.lock();
        grant(&mut it).unwrap_or_else(|_| thread.attend_soon());
    }
    let exposed = end_shelter_if_due(&mut it);
    let running = it.jobs().is_running();
    let (seat, home) = (it.seat().filter(|_| exposed || !running), it.home());
    let open_home = open_home(&it);
    drop(it);
    if let Some(cpu) = open_home {
        plugin::offer_move(&thread.task, cpu);
    }
    (seat.into_iter().chain(home)).for_each(|seat| plugin::reconsider(seat.cpu));
}

/// The waiter still runs on this processor, which has already picked another task.
struct BeingSwitchedOut(usize);

/// A holder under Hybrid must not lose its processor, so one that is about to cannot be granted the lock
/// yet. Under MrsP the switch itself calls for help.
fn grant(it: &mut Locked<'_>) -> Result<(), BeingSwitchedOut> {
    let (Some(name), Some(seat)) = (it.awaited_name(), it.seat()) else {
        return Ok(());
    };
    let (Ok(access), Some(lock)) = (it.access(name), it.awaited()) else {
        return Ok(());
    };
    {
        let mut partition = partition(it.off(), seat.cpu);
        let is_leaving = it.jobs().is_running() && !partition.has_picked(seat.slot);
        if is_leaving && lock.discipline == Discipline::Hybrid {
            return Err(BeingSwitchedOut(seat.cpu));
        }
        let mut contest = lock.contest.lock_nested(it.off());
        let Contest { queue, help, .. } = &mut *contest;
        if !lock.discipline.is_persistent()
            || partition.rules.grant(seat.slot, access, queue).is_none()
        {
            return Ok(());
        }
        events::event(it, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
        ring(seat.cpu);
        if lock.discipline == Discipline::Mrsp && !it.jobs().is_running() {
            help.stall(seat.into(), seat.cpu as u8, queue, ring);
        }
    }
    it.begin_hold(name);
    Ok(())
}

/// The lock that the thread holds under MrsP.
#[inline(always)]
fn helped_lock<'a>(it: &'a Locked<'_>) -> Option<&'a Lock> {
    it.held().filter(|it| it.discipline == Discipline::Mrsp)
}

/// A waiter brings the holder, which has the seat `home` on its own processor, to where it spins.
pub(super) fn fetch(waiter: &Thread, home: Seat) {
    let it = waiter.lock();
    let (holder, here) = (thread_at(it.off(), home), it.cpu());
    drop(it);
    if let Some(holder) = holder {
        plugin::offer_move(&holder.task, here as usize);
    }
}

/// Linux offers to move a holder to `cpu`. Returns whether it is still needed and welcome there.
pub(crate) fn accept_move(it: &mut Locked<'_>, thread: Arc<Thread>, cpu: usize) -> bool {
    let id = thread.task.pid() as u32;
    travel::relocate(it, thread, cpu, |it: &Locked<'_>, host: &mut Partition| {
        let mut contest = helped_lock(it)?.contest.lock_nested(it.off());
        let Contest { queue, help, .. } = &mut *contest;
        help.receive(&mut host.rules, queue, id)
    })
}

/// The thread is ready but is not running: it has just been switched out, or has woken. If it holds a
/// lock under MrsP, its waiters are called to help. Returns its own processor if it should go there.
#[inline(always)]
pub(crate) fn stall(it: &mut Locked<'_>) -> Option<usize> {
    helped_lock(it)?;
    stall_holder(it)
}

#[inline(never)]
fn stall_holder(it: &mut Locked<'_>) -> Option<usize> {
    it.hold_mut()?.end_non_preemptive();
    let (lock, seat) = (helped_lock(it)?, it.seat()?);
    {
        let mut partition = partition(it.off(), seat.cpu);
        partition.rules.shelter(seat.slot, false);
        if !partition.rules.is_ready(seat.slot) {
            return None;
        }
        let mut contest = lock.contest.lock_nested(it.off());
        let Contest { queue, help, .. } = &mut *contest;
        help.stall(
            it.home().unwrap_or(seat).into(),
            seat.cpu as u8,
            queue,
            ring,
        );
    }
    open_home(it)
}

/// The thread's own processor, if that is kept free for it while it has none elsewhere.
fn open_home(it: &Locked<'_>) -> Option<usize> {
    let (lock, home) = (helped_lock(it)?, it.home()?);
    let partition = partition(it.off(), home.cpu);
    let contest = lock.contest.lock_nested(it.off());
    (contest.help.is_welcome(&partition.rules, &contest.queue)).then_some(home.cpu)
}

/// The thread has been switched in.
#[inline(always)]
pub(crate) fn resume(it: &mut Locked<'_>) {
    if helped_lock(it).is_some() {
        resume_holder(it);
    }
}

#[inline(never)]
fn resume_holder(it: &mut Locked<'_>) {
    let (Some(lock), Some(seat)) = (helped_lock(it), it.seat()) else {
        return;
    };
    if lock.contest.lock_nested(it.off()).help.resume() {
        partition(it.off(), seat.cpu).rules.shelter(seat.slot, true);
        let end = cpu::now() + SHELTER_NS;
        if let Some(hold) = it.hold_mut() {
            hold.begin_non_preemptive(end);
        }
        it.thread.attention_timer.start(end);
    }
}

/// Returns whether it ended one.
fn end_shelter_if_due(it: &mut Locked<'_>) -> bool {
    let (Some(end), Some(seat)) = (it.hold().and_then(Hold::non_preemptive_until), it.seat())
    else {
        return false;
    };
    let due = has_come(end, cpu::now());
    if due {
        it.hold_mut().map(Hold::end_non_preemptive);
        (partition(it.off(), seat.cpu).rules).shelter(seat.slot, false);
    } else {
        // The timer was taken for something else.
        it.thread.attention_timer.start(end);
    }
    due
}

// SPDX-License-Identifier: GPL-2.0

//! Freeing a lock, and undoing a request that did not get one.

use super::owner;
use crate::partition::{partition, travel, Partition};
use crate::protocol::Slot;
use crate::shared::Semaphore;
use crate::sys::spinlock::InterruptsOff;
use crate::sys::{plugin, task};
use crate::thread::{events, Locked, Seat, Thread};
use crate::uapi;
use kernel::{prelude::*, task::Task, types::ARef};

/// Returns whether the thread, which is at home by then, must give way to another.
#[inline(never)]
pub(crate) fn unlock(mut it: Locked<'_>, descriptor: u32) -> Result<bool> {
    let semaphore = it
        .descriptors()
        .semaphore(descriptor)
        .ok_or(EINVAL)?
        .clone();
    if !(semaphore.rules.lock_nested(it.off())).is_held_by(owner(&it)) {
        return Err(EINVAL);
    }
    events::trace(&it, uapi::FRAP_EVENT_UNLOCK, semaphore.id.into());
    it.semaphores_mut().release();
    Ok(finish(it, &semaphore, None))
}

/// Undoes as much of a request, which began on `cpu`, as had been done.
pub(super) fn give_up(it: Locked<'_>, semaphore: &Semaphore, cpu: usize) {
    events::trace(&it, uapi::FRAP_EVENT_CANCEL, semaphore.id.into());
    if let Some(seat) = it.seat() {
        withdraw(&it, seat, Some(semaphore));
    }
    // It may have been woken for the token, which then goes to the next in line.
    if finish(it, semaphore, semaphore.stock.needs_token().then_some(cpu)) {
        task::reschedule();
    }
}

/// The thread is leaving the policy. It stops waiting, but keeps what it holds.
pub(crate) fn unseat(it: &mut Locked<'_>, seat: Seat) {
    let asked = it.semaphores_mut().cancel_request();
    if asked.is_some() || it.semaphores().held().any() {
        let semaphore = asked.and_then(|asked| it.descriptors().semaphore(asked));
        withdraw(it, seat, semaphore.map(|it| &**it));
        let Partition { site, rules, .. } = &mut *partition(it.off(), seat.cpu);
        site.unseat(rules, owner(it), seat.slot);
    }
    asked.inspect(|_| it.thread.wake_soon());
}

fn withdraw(it: &Locked<'_>, seat: Seat, awaited: Option<&Semaphore>) {
    let Partition { site, rules, .. } = &mut *partition(it.off(), seat.cpu);
    site.withdraw(rules, seat.slot);
    awaited.inspect(|awaited| awaited.rules.lock_nested(it.off()).withdraw(owner(it)));
}

/// Frees the lock if the thread holds it, and then drops the token and the boost and goes home.
/// Returns whether the thread must give way.
///
/// Every waiter is woken before the thread can be preempted, or a task of middle priority could keep
/// it from them.
fn finish(it: Locked<'_>, semaphore: &Semaphore, token: Option<usize>) -> bool {
    let (thread, away) = (it.thread, it.home().is_some());
    let (cpu, local) = (semaphore.cpu, it.seat().map(|seat| seat.cpu));
    let give_way = it.keeping_interrupts_off(|mut it| {
        let own_token = it.semaphores_mut().exit_vspin();
        own_token.inspect(|&cpu| partition(it.off(), cpu).site.return_token());
        let heir = free(&it, semaphore).and_then(|seat| task_at(it.off(), seat));
        drop(it);
        heir.inspect(|heir| heir.wake_up());
        if let Some(cpu) = own_token.or(token) {
            wake_next(thread, cpu, |partition| partition.site.next_for_token());
        }
        if let Some(cpu) = cpu {
            while wake_next(thread, cpu, |partition| partition.site.next_to_wake()) {}
        }
        lower(&mut thread.lock(), cpu)
    });
    if let Some(cpu) = cpu.filter(|_| cpu != local) {
        plugin::reconsider(cpu);
    }
    if away {
        travel::go_home(thread);
    }
    give_way && !away
}

/// Returns the waiter that now holds the lock, if any.
fn free(it: &Locked<'_>, semaphore: &Semaphore) -> Option<Seat> {
    let mut partition = semaphore.cpu.map(|cpu| partition(it.off(), cpu));
    let mut rules = semaphore.rules.lock_nested(it.off());
    if !rules.is_held_by(owner(it)) {
        return None;
    }
    (partition.iter_mut()).for_each(|partition| partition.site.forget(&rules));
    rules.free().map(Seat::from)
}

fn task_at(off: InterruptsOff<'_>, seat: Seat) -> Option<ARef<Task>> {
    let partition = partition(off, seat.cpu);
    partition.thread(seat.slot).map(|it| it.task.clone())
}

/// Wakes the task of `cpu` that `next` takes off a list, and returns whether there was one.
fn wake_next(thread: &Thread, cpu: usize, next: fn(&mut Partition) -> Option<Slot>) -> bool {
    let it = thread.lock();
    let slot = next(&mut partition(it.off(), cpu));
    let task = slot.and_then(|slot| task_at(it.off(), Seat { cpu, slot }));
    drop(it);
    task.inspect(|task| task.wake_up());
    slot.is_some()
}

/// Ends the boost, and any place that the thread had from a waiter on the lock's processor. Returns
/// whether it must give way.
fn lower(it: &mut Locked<'_>, lock_cpu: Option<usize>) -> bool {
    it.semaphores_mut().set_boost(None);
    if let Some(cpu) = lock_cpu {
        let Partition { site, rules, .. } = &mut *partition(it.off(), cpu);
        site.review(rules);
    }
    let Some(seat) = it.seat() else {
        return false;
    };
    if let Some(home) = it.home() {
        partition(it.off(), home.cpu).rules.boost(home.slot, None);
        travel::set_out(it, home.cpu);
        return true;
    }
    let mut partition = partition(it.off(), seat.cpu);
    partition.rules.boost(seat.slot, None);
    partition.rules.most_urgent() != Some(seat.slot) || partition.has_pressing_rival()
}

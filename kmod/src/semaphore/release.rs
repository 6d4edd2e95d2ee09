// SPDX-License-Identifier: GPL-2.0

//! Freeing a lock, and undoing a request that did not get one.

use super::owner;
use crate::partition::{migration, partition, Partition};
use crate::protocol::Slot;
use crate::shared::Semaphore;
use crate::sys::spinlock::InterruptsOff;
use crate::sys::{plugin, task};
use crate::thread::{Location, Locked, Thread};
use kernel::{prelude::*, task::Task, types::ARef};

/// Returns whether the thread, which is at home by then, must give way to another.
#[inline(never)]
pub(crate) fn unlock(mut state: Locked<'_>, descriptor: u32) -> Result<bool> {
    let semaphore = state
        .descriptors()
        .semaphore(descriptor)
        .ok_or(EINVAL)?
        .clone();
    if !(semaphore.state.lock_nested(state.off())).is_held_by(owner(&state)) {
        return Err(EINVAL);
    }
    state.semaphores_mut().release();
    Ok(finish(state, &semaphore, None))
}

/// Undoes as much of a request, which began on `cpu`, as had been done.
pub(super) fn give_up(state: Locked<'_>, semaphore: &Semaphore, cpu: usize) {
    if let Some(location) = state.location() {
        withdraw(&state, location, Some(semaphore));
    }
    // If it was woken to spin virtually, the next sleeper must now be woken in its place.
    let vspin = semaphore.protocol.uses_vspin().then_some(cpu);
    if finish(state, semaphore, vspin) {
        task::reschedule();
    }
}

/// The thread is leaving the policy. It stops waiting, but keeps what it holds.
pub(crate) fn on_leave(state: &mut Locked<'_>, location: Location) {
    let requested = state.semaphores_mut().cancel_request();
    if requested.is_some() || state.semaphores().held().any() {
        let semaphore = requested.and_then(|requested| state.descriptors().semaphore(requested));
        withdraw(state, location, semaphore.map(|semaphore| &**semaphore));
        let Partition {
            semaphores,
            processor,
            ..
        } = &mut *partition(state.off(), location.cpu);
        semaphores.remove_task(processor, owner(state), location.slot);
    }
    requested.inspect(|_| state.thread.wake_soon());
}

fn withdraw(state: &Locked<'_>, location: Location, awaited: Option<&Semaphore>) {
    let Partition {
        semaphores,
        processor,
        ..
    } = &mut *partition(state.off(), location.cpu);
    semaphores.withdraw(processor, location.slot);
    awaited.inspect(|awaited| {
        awaited
            .state
            .lock_nested(state.off())
            .withdraw(owner(state))
    });
}

/// Frees the lock if the thread holds it, and then ends the virtual spinning and the boost, and
/// goes home. Returns whether the thread must give way.
///
/// Every waiter is woken before the thread can be preempted, or a task of middle priority could keep
/// it from them.
fn finish(state: Locked<'_>, semaphore: &Semaphore, vspin: Option<usize>) -> bool {
    let (thread, migrated) = (state.thread, state.home().is_some());
    let (cpu, local) = (semaphore.cpu, state.location().map(|location| location.cpu));
    let must_yield = state.keeping_interrupts_off(|mut state| {
        let own_vspin = state.semaphores_mut().exit_vspin();
        own_vspin.inspect(|&cpu| partition(state.off(), cpu).semaphores.exit_vspin());
        let next_holder =
            free(&state, semaphore).and_then(|location| task_at(state.off(), location));
        drop(state);
        next_holder.inspect(|next_holder| next_holder.wake_up());
        if let Some(cpu) = own_vspin.or(vspin) {
            wake_next(thread, cpu, |partition| {
                partition.semaphores.next_for_vspin()
            });
        }
        if let Some(cpu) = cpu {
            while wake_next(thread, cpu, |partition| partition.semaphores.next_to_wake()) {}
        }
        lower(&mut thread.lock(), cpu)
    });
    if let Some(cpu) = cpu.filter(|_| cpu != local) {
        plugin::reconsider(cpu);
    }
    if migrated {
        migration::return_home(thread);
    }
    must_yield && !migrated
}

/// Returns the waiter that now holds the lock, if any.
fn free(state: &Locked<'_>, semaphore: &Semaphore) -> Option<Location> {
    let mut partition = semaphore.cpu.map(|cpu| partition(state.off(), cpu));
    let mut lock = semaphore.state.lock_nested(state.off());
    if !lock.is_held_by(owner(state)) {
        return None;
    }
    (partition.iter_mut()).for_each(|partition| partition.semaphores.on_unlock(&lock));
    lock.free().map(Location::from)
}

fn task_at(off: InterruptsOff<'_>, location: Location) -> Option<ARef<Task>> {
    let partition = partition(off, location.cpu);
    partition
        .thread(location.slot)
        .map(|thread| thread.task.clone())
}

/// Wakes the task of `cpu` that `next` takes off a list, and returns whether there was one.
fn wake_next(thread: &Thread, cpu: usize, next: fn(&mut Partition) -> Option<Slot>) -> bool {
    let state = thread.lock();
    let slot = next(&mut partition(state.off(), cpu));
    let task = slot.and_then(|slot| task_at(state.off(), Location { cpu, slot }));
    drop(state);
    task.inspect(|task| task.wake_up());
    slot.is_some()
}

/// Ends the boost, and any place that the thread had from a waiter on the lock's processor. Returns
/// whether it must give way.
fn lower(state: &mut Locked<'_>, lock_cpu: Option<usize>) -> bool {
    state.semaphores_mut().set_boost(None);
    if let Some(cpu) = lock_cpu {
        let Partition {
            semaphores,
            processor,
            ..
        } = &mut *partition(state.off(), cpu);
        semaphores.update_inheritance(processor);
    }
    let Some(location) = state.location() else {
        return false;
    };
    if let Some(home) = state.home() {
        partition(state.off(), home.cpu)
            .processor
            .boost(home.slot, None);
        migration::request(state, home.cpu);
        return true;
    }
    let mut partition = partition(state.off(), location.cpu);
    partition.processor.boost(location.slot, None);
    partition.processor.most_urgent() != Some(location.slot) || partition.linux_may_preempt()
}

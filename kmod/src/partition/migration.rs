// SPDX-License-Identifier: GPL-2.0

//! Migrating a thread to another processor and back.
//!
//! A thread that has migrated has a slot on the processor where it is, and keeps the one at home.
//! Linux can move only a task that is not running. So a thread that wants to go somewhere [requests
//! that](request), which makes it give up the processor, and is moved straight after that switch.

use super::per_cpu::partition;
use super::pick::Partition;
use crate::protocol::{Priority, Slot};
use crate::shared::ADMISSION;
use crate::sys::task;
use crate::thread::{Location, Locked, Placement, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::sync::Arc;

/// The current thread does not run here again, unless the move to `cpu` is refused.
pub(crate) fn request(state: &mut Locked<'_>, cpu: usize) {
    let Some(placement) = state.placement_mut() else {
        return;
    };
    if placement.request_migration(cpu) {
        let location = placement.current();
        partition(state.off(), location.cpu).set_ready(location.slot, false);
    }
}

/// Returns when the current thread has migrated as it requested, or has been refused.
pub(crate) fn wait(thread: &Thread) {
    while thread.lock().migration_target().is_some() {
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND);
        task::reschedule();
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND + 1);
    }
}

/// Returns when the current thread, which holds no lock that could keep it away, is at home.
pub(crate) fn return_home(thread: &Thread) {
    loop {
        let mut state = thread.lock();
        let Some(home) = state.home() else {
            return;
        };
        request(&mut state, home.cpu);
        drop(state);
        wait(thread);
    }
}

/// Carries out the migration that a thread has requested, and returns whether it did.
pub(crate) fn complete(state: &mut Locked<'_>, thread: Arc<Thread>, possible: bool) -> bool {
    let (Some(cpu), Some(location)) = (
        state.placement_mut().and_then(Placement::take_target),
        state.location(),
    ) else {
        return false;
    };
    let own = state
        .home()
        .filter(|home| home.cpu == cpu)
        .map(|home| home.slot);
    let (base, id) = (
        Priority::base(state.params().priority),
        thread.task.pid() as u32,
    );
    let find_slot =
        |_: &Locked<'_>, host: &mut Partition| own.or_else(|| host.processor.add(base?, id));
    let moved = possible && relocate(state, thread, cpu, find_slot);
    if !moved {
        partition(state.off(), location.cpu).set_ready(location.slot, true);
    }
    moved
}

/// Puts the thread on `cpu`, in the slot that `find_slot` gives it there, if any. Returns whether
/// it did. The run queues of both processors must be locked, and Linux must then move the task.
pub(crate) fn relocate(
    state: &mut Locked<'_>,
    thread: Arc<Thread>,
    cpu: usize,
    find_slot: impl FnOnce(&Locked<'_>, &mut Partition) -> Option<Slot>,
) -> bool {
    let Some(from) = state.location() else {
        return false;
    };
    let (off, home) = (state.off(), state.home().unwrap_or(from));
    let lease = state.system().map(|system| &system.lease);
    let is_remote = cpu != home.cpu;
    if is_remote && ADMISSION.enter_remote(off, cpu, lease).is_err() {
        return false;
    }
    let mut host = partition(off, cpu);
    let Some(slot) = find_slot(state, &mut host) else {
        drop(host);
        is_remote.then(|| ADMISSION.leave_remote(off, cpu));
        return false;
    };
    host.processor.throttle(slot, state.job().is_throttled());
    if let Some(boost) = state.semaphores().boost() {
        host.processor.boost(slot, Some(boost));
    }
    host.migrate_in(slot, thread);
    drop(host);
    match state.home() {
        Some(_) => free_remote_slot(state, from),
        None => partition(off, from.cpu).migrate_out(from.slot),
    }
    if let Some(placement) = state.placement_mut() {
        placement.migrate(Location { cpu, slot });
    }
    true
}

/// The thread is leaving the policy. Returns its own slot, which is all that it then has.
pub(crate) fn abandon(state: &Locked<'_>, location: Location) -> Location {
    state
        .home()
        .inspect(|_| free_remote_slot(state, location))
        .unwrap_or(location)
}

fn free_remote_slot(state: &Locked<'_>, location: Location) {
    partition(state.off(), location.cpu).remove(location.slot);
    ADMISSION.leave_remote(state.off(), location.cpu);
}

// SPDX-License-Identifier: GPL-2.0

//! Moving a thread to another processor and back.
//!
//! A thread that is away has a seat on the processor that it visits, and keeps the one at home. Linux
//! can move only a task that is not running. So a thread that wants to go somewhere [sets
//! out](set_out), which makes it give up the processor, and is moved straight after that switch.

use super::choice::Partition;
use super::processors::partition;
use crate::protocol::{Priority, Slot};
use crate::shared::ADMISSION;
use crate::sys::task;
use crate::thread::{Locked, Placement, Seat, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::sync::Arc;

/// The current thread does not run here again, unless the move to `cpu` is refused.
pub(crate) fn set_out(it: &mut Locked<'_>, cpu: usize) {
    let Some(placement) = it.placement_mut() else {
        return;
    };
    if placement.request_migration(cpu) {
        let seat = placement.current();
        partition(it.off(), seat.cpu).set_ready(seat.slot, false);
    }
}

/// Returns when the current thread has arrived where it set out for, or has been refused.
pub(crate) fn await_arrival(thread: &Thread) {
    while thread.lock().migration_target().is_some() {
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND);
        task::reschedule();
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND + 1);
    }
}

/// Returns when the current thread, which holds no lock that could keep it away, is at home.
pub(crate) fn go_home(thread: &Thread) {
    loop {
        let mut it = thread.lock();
        let Some(home) = it.home() else {
            return;
        };
        set_out(&mut it, home.cpu);
        drop(it);
        await_arrival(thread);
    }
}

/// Moves a thread that has set out to where it is bound for, and returns whether it did.
pub(crate) fn complete(it: &mut Locked<'_>, thread: Arc<Thread>, possible: bool) -> bool {
    let (Some(cpu), Some(seat)) = (
        it.placement_mut().and_then(Placement::take_target),
        it.seat(),
    ) else {
        return false;
    };
    let own = it
        .home()
        .filter(|home| home.cpu == cpu)
        .map(|home| home.slot);
    let (base, id) = (
        Priority::base(it.params().priority),
        thread.task.pid() as u32,
    );
    let find_slot =
        |_: &Locked<'_>, host: &mut Partition| own.or_else(|| host.rules.add(base?, id));
    let moved = possible && relocate(it, thread, cpu, find_slot);
    if !moved {
        partition(it.off(), seat.cpu).set_ready(seat.slot, true);
    }
    moved
}

/// Seats the thread on `cpu`, in the slot that `find_slot` gives it there, if any. Returns whether it
/// did. The run queues of both processors must be locked, and Linux must then move the task.
pub(crate) fn relocate(
    it: &mut Locked<'_>,
    thread: Arc<Thread>,
    cpu: usize,
    find_slot: impl FnOnce(&Locked<'_>, &mut Partition) -> Option<Slot>,
) -> bool {
    let Some(from) = it.seat() else {
        return false;
    };
    let (off, home) = (it.off(), it.home().unwrap_or(from));
    let lease = it.system().map(|system| &system.lease);
    let visits = cpu != home.cpu;
    if visits && ADMISSION.visit(off, cpu, lease).is_err() {
        return false;
    }
    let mut host = partition(off, cpu);
    let Some(slot) = find_slot(it, &mut host) else {
        drop(host);
        visits.then(|| ADMISSION.end_visit(off, cpu));
        return false;
    };
    host.rules.throttle(slot, it.job().is_throttled());
    if let Some(boost) = it.semaphores().boost() {
        host.rules.boost(slot, Some(boost));
    }
    host.arrive(slot, thread);
    drop(host);
    match it.home() {
        Some(_) => end_visit(it, from),
        None => partition(off, from.cpu).depart(from.slot),
    }
    if let Some(placement) = it.placement_mut() {
        placement.migrate(Seat { cpu, slot });
    }
    true
}

/// The thread is leaving the policy. Returns its own seat, which is all that it then has.
pub(crate) fn abandon(it: &Locked<'_>, seat: Seat) -> Seat {
    it.home().inspect(|_| end_visit(it, seat)).unwrap_or(seat)
}

fn end_visit(it: &Locked<'_>, seat: Seat) {
    partition(it.off(), seat.cpu).remove(seat.slot);
    ADMISSION.end_visit(it.off(), seat.cpu);
}

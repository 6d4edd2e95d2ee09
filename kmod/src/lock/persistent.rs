// SPDX-License-Identifier: GPL-2.0

//! What MrsP and Hybrid add to the spin lock. `kmod/protocol/src/persistent.rs` has the rules.

use super::handoff::{notify, NextWaiter};
use super::holder::{free, AfterUnlock};
use crate::partition::{migration, partition, thread_at, Partition};
use crate::protocol::persistent::{Discipline, NON_PREEMPTIVE_NS};
use crate::protocol::{is_due, ReleaseCause};
use crate::shared::{Contention, Lock};
use crate::sys::{cpu, plugin};
use crate::thread::{events, Hold, Location, Locked, Thread};
use crate::uapi;
use kernel::sync::Arc;

/// Frees the lock and grants it to the first waiter, with no preemption in between.
#[inline(never)]
pub(super) fn unlock(state: Locked<'_>) -> AfterUnlock {
    let (after, _next) = state.keeping_interrupts_off(|mut state| {
        let (after, next) = free(&mut state, ReleaseCause::Unlocked);
        let NextWaiter::Persistent(location) = next else {
            next.wake(state.off());
            return (after, None);
        };
        let next = thread_at(state.off(), location);
        drop(state);
        (after, next.inspect(|next| update(next)))
    });
    after
}

/// Does what is due for a thread that may not be running: grants it the lock, ends the
/// non-preemptive time that follows a migration, or brings it home. The caller holds no lock.
pub(crate) fn update(thread: &Thread) {
    let mut state = thread.lock();
    if let Err(BeingSwitchedOut(cpu)) = grant(&mut state) {
        drop(state);
        // This takes the lock under which that processor switches, and so waits for the switch.
        plugin::reconsider(cpu);
        state = thread.lock();
        grant(&mut state).unwrap_or_else(|_| thread.update_soon());
    }
    let became_preemptible = end_non_preemptive_if_due(&mut state);
    let running = state.jobs().is_running();
    let (location, home) = (
        state.location().filter(|_| became_preemptible || !running),
        state.home(),
    );
    let available_home = available_home(&state);
    drop(state);
    if let Some(cpu) = available_home {
        plugin::offer_move(&thread.task, cpu);
    }
    (location.into_iter().chain(home)).for_each(|location| plugin::reconsider(location.cpu));
}

/// The waiter still runs on this processor, which has already picked another task.
struct BeingSwitchedOut(usize);

/// A holder under Hybrid must not lose its processor, so one that is about to cannot be granted the lock
/// yet. Under MrsP the switch itself calls for help.
fn grant(state: &mut Locked<'_>) -> Result<(), BeingSwitchedOut> {
    let (Some(name), Some(location)) = (state.awaited_name(), state.location()) else {
        return Ok(());
    };
    let (Ok(access), Some(lock)) = (state.access(name), state.awaited()) else {
        return Ok(());
    };
    {
        let mut partition = partition(state.off(), location.cpu);
        let is_leaving = state.jobs().is_running() && !partition.has_picked(location.slot);
        if is_leaving && lock.discipline == Discipline::Hybrid {
            return Err(BeingSwitchedOut(location.cpu));
        }
        let mut contention = lock.contention.lock_nested(state.off());
        let Contention { queue, help, .. } = &mut *contention;
        if !lock.discipline.is_persistent()
            || partition
                .processor
                .grant(location.slot, access, queue)
                .is_none()
        {
            return Ok(());
        }
        events::journal(state, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
        notify(location.cpu);
        if lock.discipline == Discipline::Mrsp && !state.jobs().is_running() {
            help.stall(location.into(), location.cpu as u8, queue, notify);
        }
    }
    state.begin_hold(name);
    Ok(())
}

/// The lock that the thread holds under MrsP.
#[inline(always)]
fn helped_lock<'a>(state: &'a Locked<'_>) -> Option<&'a Lock> {
    state
        .held()
        .filter(|lock| lock.discipline == Discipline::Mrsp)
}

/// A waiter brings the holder, which has the slot `home` on its own processor, to where it spins.
pub(super) fn pull_holder(waiter: &Thread, home: Location) {
    let state = waiter.lock();
    let (holder, here) = (thread_at(state.off(), home), state.cpu());
    drop(state);
    if let Some(holder) = holder {
        plugin::offer_move(&holder.task, here as usize);
    }
}

/// Linux offers to move a holder to `cpu`. Returns whether it is still needed, and would run there.
pub(crate) fn accept_move(state: &mut Locked<'_>, thread: Arc<Thread>, cpu: usize) -> bool {
    let id = thread.task.pid() as u32;
    migration::relocate(
        state,
        thread,
        cpu,
        |state: &Locked<'_>, host: &mut Partition| {
            let mut contention = helped_lock(state)?.contention.lock_nested(state.off());
            let Contention { queue, help, .. } = &mut *contention;
            help.receive(&mut host.processor, queue, id)
        },
    )
}

/// The thread is ready but is not running: it has just been switched out, or has woken. If it holds a
/// lock under MrsP, its waiters are called to help. Returns its own processor if it should go there.
#[inline(always)]
pub(crate) fn stall(state: &mut Locked<'_>) -> Option<usize> {
    helped_lock(state)?;
    stall_holder(state)
}

#[inline(never)]
fn stall_holder(state: &mut Locked<'_>) -> Option<usize> {
    state.hold_mut()?.end_non_preemptive();
    let (lock, location) = (helped_lock(state)?, state.location()?);
    {
        let mut partition = partition(state.off(), location.cpu);
        partition.processor.set_non_preemptive(location.slot, false);
        if !partition.processor.is_ready(location.slot) {
            return None;
        }
        let mut contention = lock.contention.lock_nested(state.off());
        let Contention { queue, help, .. } = &mut *contention;
        help.stall(
            state.home().unwrap_or(location).into(),
            location.cpu as u8,
            queue,
            notify,
        );
    }
    available_home(state)
}

/// The thread's own processor, if that is kept free for it while it has none elsewhere.
fn available_home(state: &Locked<'_>) -> Option<usize> {
    let (lock, home) = (helped_lock(state)?, state.home()?);
    let partition = partition(state.off(), home.cpu);
    let contention = lock.contention.lock_nested(state.off());
    (contention
        .help
        .would_run_on(&partition.processor, &contention.queue))
    .then_some(home.cpu)
}

/// The thread has been switched in.
#[inline(always)]
pub(crate) fn resume(state: &mut Locked<'_>) {
    if helped_lock(state).is_some() {
        resume_holder(state);
    }
}

#[inline(never)]
fn resume_holder(state: &mut Locked<'_>) {
    let (Some(lock), Some(location)) = (helped_lock(state), state.location()) else {
        return;
    };
    if lock.contention.lock_nested(state.off()).help.resume() {
        partition(state.off(), location.cpu)
            .processor
            .set_non_preemptive(location.slot, true);
        let end = cpu::now() + NON_PREEMPTIVE_NS;
        if let Some(hold) = state.hold_mut() {
            hold.begin_non_preemptive(end);
        }
        state.thread.persistent_timer.start(end);
    }
}

/// Returns whether it ended one.
fn end_non_preemptive_if_due(state: &mut Locked<'_>) -> bool {
    let (Some(end), Some(location)) = (
        state.hold().and_then(Hold::non_preemptive_until),
        state.location(),
    ) else {
        return false;
    };
    let due = is_due(end, cpu::now());
    if due {
        state.hold_mut().map(Hold::end_non_preemptive);
        (partition(state.off(), location.cpu).processor).set_non_preemptive(location.slot, false);
    } else {
        // The timer was taken for something else.
        state.thread.persistent_timer.start(end);
    }
    due
}

// SPDX-License-Identifier: GPL-2.0

//! The spin lock: the rules of `kmod/protocol`, applied to real threads.

use super::adoption::{self, adopt};
use super::handoff::{notify, NextWaiter, Poller};
use super::holder::{release, AfterUnlock};
use super::persistent;
use crate::partition::partition;
use crate::protocol::{is_due, Access, Acquired, Priority, ReleaseCause};
use crate::shared::{Contention, Lock};
use crate::sys::task::{self, Signals, ThreadFlags};
use crate::sys::{self, cpu};
use crate::thread::{events, Location, LockName, Locked, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::{bindings, prelude::*};

enum Step {
    Acquired(Acquired),
    /// The thread holds the lock as if it had taken it in user space.
    AcquiredForUserSpace,
    Spin(Poller),
    /// Like `Spin`, after pulling the holder that has this slot at home.
    Help(Poller, Location),
    Sleep,
}

impl Step {
    /// Notes the step in the thread's state. Returns what the call does, once the thread has the lock.
    #[inline(always)]
    fn apply(&self, state: &mut Locked<'_>, name: LockName) -> Option<Result> {
        match *self {
            Self::Acquired(acquired) => {
                state.begin_hold(name);
                Some(acquisition_result(acquired))
            }
            Self::AcquiredForUserSpace => {
                state.end_spin_lock_use();
                Some(Ok(()))
            }
            Self::Spin(_) | Self::Help(..) | Self::Sleep => {
                state.begin_wait(name);
                None
            }
        }
    }
}

/// Returns with the lock held, also when the error is `EOWNERDEAD`.
///
/// With a time for `until`, it gives `ETIMEDOUT` at that time, or sooner if the holder is
/// suspended. A sleep has no timer here, so the caller does that waiting itself.
#[inline(always)]
pub(crate) fn lock(mut state: Locked<'_>, name: LockName, until: Option<u64>) -> Result {
    let thread = state.thread;
    let (location, access) = check_request(&mut state, name)?;
    let step = attempt(&state, state.find(name)?, location, access);
    if let Some(result) = step.apply(&mut state, name) {
        return result;
    }
    let lock = state.find(name)?.clone();
    drop(state);
    match until {
        None => wait::<false>(thread, name, &lock, access, step, 0),
        Some(until) => wait::<true>(thread, name, &lock, access, step, until),
    }
}

/// Like [`lock`], but `EBUSY` in place of waiting.
pub(crate) fn try_lock(mut state: Locked<'_>, name: LockName) -> Result {
    let (location, access) = check_request(&mut state, name)?;
    let lock = state.find(name)?;
    let acquired = {
        let mut partition = partition(state.off(), location.cpu);
        let mut contention = lock.contention.lock_nested(state.off());
        if !adoption::enter_slow_path_if_free(lock, &mut contention) {
            return Err(EBUSY);
        }
        let acquired =
            (partition.processor).lock_if_idle(location.slot, access, &mut contention.queue);
        let acquired = acquired.ok_or(EBUSY)?;
        events::journal(&state, uapi::FRAP_EVENT_REQUEST, lock.id.into());
        events::journal(&state, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
        acquired
    };
    state.begin_hold(name);
    acquisition_result(acquired)
}

#[inline(always)]
fn acquisition_result(acquired: Acquired) -> Result {
    match acquired.previous {
        ReleaseCause::Unlocked => Ok(()),
        ReleaseCause::Died => Err(sys::error(bindings::EOWNERDEAD)),
    }
}

/// Whether the thread may ask for this lock, and at which priorities.
#[inline(always)]
fn check_request(state: &mut Locked<'_>, name: LockName) -> Result<(Location, Access)> {
    let id = state.find(name)?.id;
    let location = state.location().ok_or(EPERM)?;
    // The library announces a lock before it asks the kernel for it, which needs no second look.
    if state.thread.page.announced().map(LockName::OfSystem) != Some(name) {
        adopt(state);
    }
    if state.holds_any_lock() {
        return Err(EBUSY);
    }
    let access = state.access(name);
    let refused = |_: &Error| events::journal(state, uapi::FRAP_EVENT_REFUSED_LOCK, id.into());
    Ok((location, access.inspect_err(refused)?))
}

/// Joins the queue if the thread is not in it, and takes the lock if it is the thread's turn.
#[inline(always)]
fn attempt(state: &Locked<'_>, lock: &Lock, location: Location, access: Access) -> Step {
    let mut partition = partition(state.off(), location.cpu);
    let mut contention = lock.contention.lock_nested(state.off());
    adoption::enter_slow_path(state, lock, &mut contention);
    let Contention {
        queue,
        word_state,
        help,
        ..
    } = &mut *contention;
    // The holder of a local lock cannot run while this thread does.
    if access.is_local() && queue.is_held() && word_state.unadopted().is_none() {
        queue.holder_suspends(notify);
    }
    let stalled = help.call(location.cpu as u8, queue, notify);
    let attempt = partition.processor.contend(location.slot, access, queue);
    lock.publish_first_waiter(&contention);
    if attempt.requested {
        events::journal(state, uapi::FRAP_EVENT_REQUEST, lock.id.into());
    }
    match attempt.acquired {
        Some(acquired) => {
            events::journal(state, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
            if adoption::allow_fast_unlock(
                state,
                lock,
                &mut contention,
                &mut partition,
                location.slot,
            ) {
                return Step::AcquiredForUserSpace;
            }
            partition.processor.hold(location.slot, access);
            Step::Acquired(acquired)
        }
        None if partition.processor.is_parked(location.slot) => Step::Sleep,
        None => match stalled {
            Some(home) => Step::Help(Poller::on(location.cpu), home.into()),
            None => Step::Spin(Poller::on(location.cpu)),
        },
    }
}

/// All but the uncontended case, kept apart from it. Only a `TIMED` wait pays for `until`.
#[inline(never)]
fn wait<const TIMED: bool>(
    thread: &Thread,
    name: LockName,
    lock: &Lock,
    mut access: Access,
    mut step: Step,
    until: u64,
) -> Result {
    let flags = ThreadFlags::of_current();
    let is_late = || TIMED && is_due(until, cpu::now());
    let must_stop = || flags.signal_or_resched() || is_late();
    loop {
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND);
        let notified = match step {
            Step::Spin(poller) => poller.wait(lock, must_stop),
            Step::Help(poller, home) => {
                persistent::pull_holder(thread, home);
                poller.wait(lock, must_stop)
            }
            Step::Sleep if TIMED => false,
            Step::Sleep => task::sleep_until(Signals::Any, || is_next(&thread.lock())).is_ok(),
            // `apply` has ended the call at these.
            Step::Acquired(_) | Step::AcquiredForUserSpace => true,
        };
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND + 1);
        if !notified {
            if TIMED && (matches!(step, Step::Sleep) || is_late()) {
                give_up(thread)?;
            } else {
                handle_interruption(thread, name, &flags)?;
            }
        }
        let mut state = thread.lock();
        if state.is_holding() {
            let previous = lock.contention.lock_nested(state.off()).queue.previous();
            return acquisition_result(Acquired { previous });
        }
        // After a cancellation the thread may have left the policy, or come back as another task.
        let location;
        (location, access) = match state.location().filter(|_| state.uses_spin_lock()) {
            Some(location) => (location, access),
            None => check_request(&mut state, name)?,
        };
        step = attempt(&state, lock, location, access);
        if let Some(result) = step.apply(&mut state, name) {
            return result;
        }
    }
}

/// Ends a timed request, unless it has been granted meanwhile.
#[cold]
fn give_up(thread: &Thread) -> Result {
    let mut state = thread.lock();
    if state.is_holding() {
        return Ok(());
    }
    leave_queue(&mut state);
    drop(state);
    task::reschedule();
    Err(sys::error(bindings::ETIMEDOUT))
}

/// Like [`withdraw`], for a thread that leaves of its own accord and not because it is preempted.
fn leave_queue(state: &mut Locked<'_>) {
    if state.awaited().is_some() {
        events::journal(state, uapi::FRAP_EVENT_GIVE_UP, 0);
    }
    withdraw(state);
}

/// Gives way to the scheduler, which a kernel that does not preempt itself relies on, or to a signal.
#[cold]
fn handle_interruption(thread: &Thread, name: LockName, flags: &ThreadFlags) -> Result {
    if !flags.signal_pending() {
        task::reschedule();
        return Ok(());
    }
    let mut state = thread.lock();
    if state.is_holding() {
        return Ok(());
    }
    leave_queue(&mut state);
    let interruptible = match name {
        LockName::Descriptor(number) => (state.descriptors().spin_lock(number))
            .is_some_and(|descriptor| descriptor.interruptible),
        LockName::OfSystem(_) => false,
    };
    drop(state);
    // Back at its base priority, it may no longer be the most urgent.
    task::reschedule();
    Err(if interruptible {
        ERESTARTSYS
    } else {
        ERESTARTNOINTR
    })
}

/// Also true if the thread has been taken out of the queue.
fn is_next(state: &Locked<'_>) -> bool {
    let (Some(lock), Some(location)) = (state.awaited(), state.location()) else {
        return true;
    };
    let next = lock
        .contention
        .lock_nested(state.off())
        .queue
        .sleeper_to_wake();
    next == Some(location.into())
}

/// The thread is being switched away, which takes a spinner out of the queue, except under MrsP and
/// Hybrid.
///
/// Linux's stop class is more like an interrupt than a task, and the analysis counts no cancellation
/// of a waiter that spins non-preemptively. So that one keeps its place.
#[inline(always)]
pub(crate) fn cancel(state: &mut Locked<'_>, to_stop_class: bool) {
    let (Some(lock), Some(location)) = (state.awaited(), state.location()) else {
        return;
    };
    if lock.discipline.is_persistent() {
        // When it resumes, it must look whether the holder needs its help.
        return notify(location.cpu);
    }
    let partition = partition(state.off(), location.cpu);
    let non_preemptive =
        partition.processor.priority(location.slot) == Some(Priority::NON_PREEMPTIVE);
    let stays = partition.processor.is_parked(location.slot)
        || (to_stop_class && (non_preemptive || state.thread.page.in_section()));
    drop(partition);
    if !stays {
        withdraw(state);
    }
}

/// Takes the thread out of the queue, if it is waiting.
#[inline(never)]
pub(crate) fn withdraw(state: &mut Locked<'_>) {
    let (Some(lock), Some(location)) = (state.awaited(), state.location()) else {
        return;
    };
    overhead::stamp_real_time(uapi::FRAP_TS_CANCEL);
    let next = {
        let mut partition = partition(state.off(), location.cpu);
        let mut contention = lock.contention.lock_nested(state.off());
        (partition.processor).withdraw(location.slot, &mut contention.queue, notify);
        events::journal(state, uapi::FRAP_EVENT_CANCEL, lock.id.into());
        NextWaiter::of(lock, &mut contention)
    };
    next.wake(state.off());
    state.end_spin_lock_use();
    overhead::stamp_real_time(uapi::FRAP_TS_CANCEL + 1);
}

#[inline(always)]
pub(crate) fn unlock(mut state: Locked<'_>, name: LockName) -> Result<AfterUnlock> {
    if !state.hold().is_some_and(|hold| hold.name() == name) {
        check_holder(&mut state, name)?;
    }
    if state
        .held()
        .is_some_and(|lock| lock.discipline.is_persistent())
    {
        Ok(persistent::unlock(state))
    } else {
        Ok(release(&mut state, ReleaseCause::Unlocked))
    }
}

/// The thread may have taken the lock in user space, or by another descriptor.
#[inline(never)]
fn check_holder(state: &mut Locked<'_>, name: LockName) -> Result {
    if !state.uses_spin_lock() {
        let id = state.find(name)?.id;
        adoption::adopt_lock(state, id);
    }
    let lock = state.find(name)?;
    if state
        .held()
        .is_some_and(|held| core::ptr::eq(held, &**lock))
    {
        Ok(())
    } else {
        Err(EINVAL)
    }
}

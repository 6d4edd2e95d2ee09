// SPDX-License-Identifier: GPL-2.0

//! The spin lock: the rules of `kmod/protocol`, applied to real threads.

use super::adoption::{self, adopt};
use super::doorbell::{ring, Heir, Listener};
use super::holder::{release, Sequel};
use super::persistent;
use crate::partition::partition;
use crate::protocol::{has_come, Access, Acquired, Parting, Priority};
use crate::shared::{Contest, Lock};
use crate::sys::task::{self, Signals, Summons};
use crate::sys::{self, cpu};
use crate::thread::{events, LockName, Locked, Seat, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::{bindings, prelude::*};

enum Step {
    Enter(Acquired),
    /// The thread holds the lock as if it had taken it in user space.
    Borrow,
    Spin(Listener),
    /// Like `Spin`, after fetching the holder that has this seat at home.
    Help(Listener, Seat),
    Sleep,
}

impl Step {
    /// Notes the step in the thread's state. Returns what the call does, once the thread has the lock.
    #[inline(always)]
    fn apply(&self, it: &mut Locked<'_>, name: LockName) -> Option<Result> {
        match *self {
            Self::Enter(acquired) => {
                it.begin_hold(name);
                Some(entered(acquired))
            }
            Self::Borrow => {
                it.end_spin_lock_use();
                Some(Ok(()))
            }
            Self::Spin(_) | Self::Help(..) | Self::Sleep => {
                it.begin_wait(name);
                None
            }
        }
    }
}

/// Returns with the lock held, also when the error is `EOWNERDEAD`.
///
/// With a time for `until`, it gives `ETIMEDOUT` at that time, or sooner if the holder is away. A
/// sleep has no timer here, so the caller does that waiting itself.
#[inline(always)]
pub(crate) fn lock(mut it: Locked<'_>, name: LockName, until: Option<u64>) -> Result {
    let thread = it.thread;
    let (seat, access) = permit(&mut it, name)?;
    let step = attempt(&it, it.find(name)?, seat, access);
    if let Some(result) = step.apply(&mut it, name) {
        return result;
    }
    let lock = it.find(name)?.clone();
    drop(it);
    match until {
        None => wait::<false>(thread, name, &lock, access, step, 0),
        Some(until) => wait::<true>(thread, name, &lock, access, step, until),
    }
}

/// Like [`lock`], but `EBUSY` in place of waiting.
pub(crate) fn try_lock(mut it: Locked<'_>, name: LockName) -> Result {
    let (seat, access) = permit(&mut it, name)?;
    let lock = it.find(name)?;
    let acquired = {
        let mut partition = partition(it.off(), seat.cpu);
        let mut contest = lock.contest.lock_nested(it.off());
        if !adoption::seize_if_free(lock, &mut contest) {
            return Err(EBUSY);
        }
        let acquired = (partition.rules).lock_if_idle(seat.slot, access, &mut contest.queue);
        let acquired = acquired.ok_or(EBUSY)?;
        events::event(&it, uapi::FRAP_EVENT_REQUEST, lock.id.into());
        events::event(&it, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
        acquired
    };
    it.begin_hold(name);
    entered(acquired)
}

#[inline(always)]
fn entered(acquired: Acquired) -> Result {
    match acquired.previous {
        Parting::Unlocked => Ok(()),
        Parting::Died => Err(sys::error(bindings::EOWNERDEAD)),
    }
}

/// Whether the thread may ask for this lock, and at which priorities.
#[inline(always)]
fn permit(it: &mut Locked<'_>, name: LockName) -> Result<(Seat, Access)> {
    let id = it.find(name)?.id;
    let seat = it.seat().ok_or(EPERM)?;
    // The library announces a lock before it asks the kernel for it, which needs no second look.
    if it.thread.page.announced().map(LockName::OfSystem) != Some(name) {
        adopt(it);
    }
    if it.holds_any_lock() {
        return Err(EBUSY);
    }
    let access = it.access(name);
    let refused = |_: &Error| events::journal(it, uapi::FRAP_EVENT_REFUSED_LOCK, id.into());
    Ok((seat, access.inspect_err(refused)?))
}

/// Joins the queue if the thread is not in it, and takes the lock if it is the thread's turn.
#[inline(always)]
fn attempt(it: &Locked<'_>, lock: &Lock, seat: Seat, access: Access) -> Step {
    let mut partition = partition(it.off(), seat.cpu);
    let mut contest = lock.contest.lock_nested(it.off());
    adoption::seize(it, lock, &mut contest);
    let Contest {
        queue,
        custody,
        help,
        ..
    } = &mut *contest;
    // The holder of a local lock cannot run while this thread does.
    if access.is_local() && queue.is_held() && custody.unadopted().is_none() {
        queue.holder_goes_away(ring);
    }
    let stalled = help.call(seat.cpu as u8, queue, ring);
    let attempt = partition.rules.contend(seat.slot, access, queue);
    lock.publish_first_waiter(&contest);
    if attempt.requested {
        events::event(it, uapi::FRAP_EVENT_REQUEST, lock.id.into());
    }
    match attempt.acquired {
        Some(acquired) => {
            events::event(it, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
            if adoption::lend(it, lock, &mut contest, &mut partition, seat.slot) {
                return Step::Borrow;
            }
            partition.rules.hold(seat.slot, access);
            Step::Enter(acquired)
        }
        None if partition.rules.is_parked(seat.slot) => Step::Sleep,
        None => match stalled {
            Some(home) => Step::Help(Listener::on(seat.cpu), home.into()),
            None => Step::Spin(Listener::on(seat.cpu)),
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
    let summons = Summons::of_current();
    let is_late = || TIMED && has_come(until, cpu::now());
    let must_stop = || summons.any() || is_late();
    loop {
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND);
        let rung = match step {
            Step::Spin(listener) => listener.wait(lock, must_stop),
            Step::Help(listener, home) => {
                persistent::fetch(thread, home);
                listener.wait(lock, must_stop)
            }
            _ if TIMED => false,
            _ => task::sleep_until(Signals::Any, || turn_has_come(&thread.lock())).is_ok(),
        };
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND + 1);
        if !rung {
            match TIMED && (matches!(step, Step::Sleep) || is_late()) {
                true => give_up(thread)?,
                false => answer(thread, name, &summons)?,
            }
        }
        let mut it = thread.lock();
        if it.is_holding() {
            let previous = lock.contest.lock_nested(it.off()).queue.previous();
            return entered(Acquired { previous });
        }
        // After a cancellation the thread may have left the policy, or come back as another task.
        let seat;
        (seat, access) = match it.seat().filter(|_| it.uses_spin_lock()) {
            Some(seat) => (seat, access),
            None => permit(&mut it, name)?,
        };
        step = attempt(&it, lock, seat, access);
        if let Some(result) = step.apply(&mut it, name) {
            return result;
        }
    }
}

/// Ends a timed request, unless it has been granted meanwhile.
#[cold]
fn give_up(thread: &Thread) -> Result {
    let mut it = thread.lock();
    if it.is_holding() {
        return Ok(());
    }
    leave_queue(&mut it);
    drop(it);
    task::reschedule();
    Err(sys::error(bindings::ETIMEDOUT))
}

/// Like [`withdraw`], for a thread that leaves of its own accord and not because it is preempted.
fn leave_queue(it: &mut Locked<'_>) {
    if it.awaited().is_some() {
        events::journal(it, uapi::FRAP_EVENT_GIVE_UP, 0);
    }
    withdraw(it);
}

/// Gives way to the scheduler, which a kernel that does not preempt itself relies on, or to a signal.
#[cold]
fn answer(thread: &Thread, name: LockName, summons: &Summons) -> Result {
    if !summons.signal() {
        task::reschedule();
        return Ok(());
    }
    let mut it = thread.lock();
    if it.is_holding() {
        return Ok(());
    }
    leave_queue(&mut it);
    let interruptible = match name {
        LockName::Descriptor(number) => {
            (it.descriptors().get(number)).is_some_and(|it| it.interruptible)
        }
        LockName::OfSystem(_) => false,
    };
    drop(it);
    // Back at its base priority, it may no longer be the most urgent.
    task::reschedule();
    Err(if interruptible {
        ERESTARTSYS
    } else {
        ERESTARTNOINTR
    })
}

/// Also true if the thread has been taken out of the queue.
fn turn_has_come(it: &Locked<'_>) -> bool {
    let (Some(lock), Some(seat)) = (it.awaited(), it.seat()) else {
        return true;
    };
    let offered = lock.contest.lock_nested(it.off()).queue.sleeper_on_offer();
    offered == Some(seat.into())
}

/// The thread is being switched away, which takes a spinner out of the queue, except under MrsP and
/// Hybrid.
///
/// Linux's stop class is more like an interrupt than a task, and the analysis counts no cancellation
/// of a waiter that spins non-preemptively. So that one keeps its place.
#[inline(always)]
pub(crate) fn cancel(it: &mut Locked<'_>, to_stop_class: bool) {
    let (Some(lock), Some(seat)) = (it.awaited(), it.seat()) else {
        return;
    };
    if lock.discipline.is_persistent() {
        // When it resumes, it must look whether the holder needs its help.
        return ring(seat.cpu);
    }
    let partition = partition(it.off(), seat.cpu);
    let non_preemptive = partition.rules.priority(seat.slot) == Some(Priority::NON_PREEMPTIVE);
    let stays = partition.rules.is_parked(seat.slot)
        || (to_stop_class && (non_preemptive || it.thread.page.in_section()));
    drop(partition);
    if !stays {
        withdraw(it);
    }
}

/// Takes the thread out of the queue, if it is waiting.
#[inline(never)]
pub(crate) fn withdraw(it: &mut Locked<'_>) {
    let (Some(lock), Some(seat)) = (it.awaited(), it.seat()) else {
        return;
    };
    overhead::stamp_real_time(uapi::FRAP_TS_CANCEL);
    let heir = {
        let mut partition = partition(it.off(), seat.cpu);
        let mut contest = lock.contest.lock_nested(it.off());
        (partition.rules).withdraw(seat.slot, &mut contest.queue, ring);
        events::event(it, uapi::FRAP_EVENT_CANCEL, lock.id.into());
        Heir::of(lock, &mut contest)
    };
    heir.tell(it.off());
    it.end_spin_lock_use();
    overhead::stamp_real_time(uapi::FRAP_TS_CANCEL + 1);
}

#[inline(always)]
pub(crate) fn unlock(mut it: Locked<'_>, name: LockName) -> Result<Sequel> {
    if !it.hold().is_some_and(|hold| hold.name() == name) {
        holds_by_another_way(&mut it, name)?;
    }
    match it.held().is_some_and(|it| it.discipline.is_persistent()) {
        true => Ok(persistent::unlock(it)),
        false => Ok(release(&mut it, Parting::Unlocked)),
    }
}

/// The thread may have taken the lock in user space, or by another descriptor.
#[inline(never)]
fn holds_by_another_way(it: &mut Locked<'_>, name: LockName) -> Result {
    if !it.uses_spin_lock() {
        let id = it.find(name)?.id;
        adoption::adopt_lock(it, id);
    }
    let lock = it.find(name)?;
    match it.held().is_some_and(|held| core::ptr::eq(held, &**lock)) {
        true => Ok(()),
        false => Err(EINVAL),
    }
}

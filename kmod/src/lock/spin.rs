// SPDX-License-Identifier: GPL-2.0

//! The FRAP lock: the rules of `kmod/protocol`, applied to real threads.

use crate::partition::partition;
use crate::protocol::{Acquired, Parting, MAX_CPUS};
use crate::sys::task::{self, Signals};
use crate::sys::{self, cpu::CacheLine};
use crate::thread::{events, Engagement, State, Thread};
use crate::trace::overhead;
use crate::uapi;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::{bindings, prelude::*};

/// How long a waiter sleeps between tries while the holder is outside the real-time policy.
const NAP_US: usize = 500;

/// A spinner polls its processor's counter. A change is only a hint: the queue's lock orders the rest.
static DOORBELLS: [CacheLine<AtomicU32>; MAX_CPUS] =
    [const { CacheLine(AtomicU32::new(0)) }; MAX_CPUS];

fn ring(cpu: usize) {
    DOORBELLS[cpu].0.fetch_add(1, Relaxed);
}

enum Step {
    Enter(Acquired),
    Spin { cpu: usize, rings: u32 },
    Nap,
}

/// Returns with the lock held, also when the error is `EOWNERDEAD`.
#[inline(always)]
pub(crate) fn lock(thread: &Thread, descriptor: u32) -> Result {
    let step = attempt(thread, &mut thread.state.lock(), descriptor)?;
    match step {
        Step::Enter(Acquired {
            previous: Parting::Unlocked,
        }) => Ok(()),
        _ => wait(thread, descriptor, step),
    }
}

/// All but the common case, kept apart from it.
#[inline(never)]
fn wait(thread: &Thread, descriptor: u32, mut step: Step) -> Result {
    loop {
        if let Step::Enter(acquired) = step {
            return match acquired.previous {
                Parting::Unlocked => Ok(()),
                Parting::Died => Err(sys::error(bindings::EOWNERDEAD)),
            };
        }
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND);
        if let Step::Spin { cpu, rings } = step {
            while DOORBELLS[cpu].0.load(Relaxed) == rings && !Signals::Any.pending() {
                core::hint::spin_loop();
            }
        } else {
            task::nap(NAP_US);
        }
        overhead::stamp(uapi::LITMUS_TS_LOCK_SUSPEND + 1);
        if Signals::Any.pending() {
            cancel(thread, &mut thread.state.lock());
            // Back at its base priority, it may no longer be the most urgent.
            task::reschedule();
            return Err(ERESTARTSYS);
        }
        step = attempt(thread, &mut thread.state.lock(), descriptor)?;
    }
}

#[inline(always)]
fn attempt(thread: &Thread, state: &mut State, descriptor: u32) -> Result<Step> {
    state.locks.get(descriptor)?;
    let seat = state.seat.ok_or(EPERM)?;
    if state.locks.is_holding() {
        return Err(EBUSY);
    }
    let access = state.locks.access(descriptor, &state.params)?;
    let lock = state.locks.get(descriptor)?;
    let mut partition = partition(seat.cpu);
    let mut contest = lock.contest.lock_inner();
    if contest.stranded {
        drop(contest);
        drop(partition);
        cancel(thread, state);
        return Ok(Step::Nap);
    }
    let attempt = partition
        .rules
        .try_lock(seat.slot, access, &mut contest.queue);
    if attempt.requested {
        events::event(thread, state, uapi::FRAP_EVENT_REQUEST, lock.id.into());
    }
    let step = match attempt.acquired {
        Some(acquired) => {
            events::event(thread, state, uapi::FRAP_EVENT_ACQUIRE, lock.id.into());
            Step::Enter(acquired)
        }
        None => Step::Spin {
            cpu: seat.cpu,
            rings: DOORBELLS[seat.cpu].0.load(Relaxed),
        },
    };
    drop(contest);
    drop(partition);
    state.locks.engagement = Some(Engagement {
        descriptor,
        holding: attempt.acquired.is_some(),
    });
    Ok(step)
}

/// Takes the thread out of the queue, if it is spinning.
pub(crate) fn cancel(thread: &Thread, state: &mut State) {
    let (Some(lock), Some(seat)) = (state.locks.awaited(), state.seat) else {
        return;
    };
    overhead::stamp_real_time(uapi::FRAP_TS_CANCEL);
    {
        let mut partition = partition(seat.cpu);
        let mut contest = lock.contest.lock_inner();
        partition.rules.cancel(seat.slot, &mut contest.queue, ring);
        events::event(thread, state, uapi::FRAP_EVENT_CANCEL, lock.id.into());
    }
    state.locks.engagement = None;
    overhead::stamp_real_time(uapi::FRAP_TS_CANCEL + 1);
}

/// What a thread that has unlocked owes before it goes back to user mode.
#[must_use]
pub(crate) struct Sequel {
    pub(crate) give_way: bool,
    pub(crate) end_job: bool,
}

#[inline(always)]
pub(crate) fn unlock(thread: &Thread, descriptor: u32) -> Result<Sequel> {
    let mut state = thread.state.lock();
    if !state.locks.holds(descriptor) {
        return Err(EINVAL);
    }
    Ok(Sequel {
        give_way: release(thread, &mut state, Parting::Unlocked),
        end_job: state.due.is_some(),
    })
}

/// Frees the lock that the current thread holds, if any.
pub(crate) fn give_up(thread: &Thread, parting: Parting) {
    let give_way = release(thread, &mut thread.state.lock(), parting);
    if give_way {
        task::reschedule();
    }
}

/// Frees the lock that the thread holds, if any. Returns whether it must now give way.
#[must_use]
#[inline(always)]
pub(crate) fn release(thread: &Thread, state: &mut State, parting: Parting) -> bool {
    let Some(lock) = state.locks.held() else {
        return false;
    };
    let give_way = {
        let mut seated = state.seat.map(|seat| (partition(seat.cpu), seat.slot));
        let mut contest = lock.contest.lock_inner();
        events::event(thread, state, uapi::FRAP_EVENT_UNLOCK, lock.id.into());
        contest.stranded = false;
        match &mut seated {
            Some((partition, slot)) => {
                let queue = &mut contest.queue;
                partition.rules.unlock(*slot, queue, parting, ring)
            }
            None => {
                contest.queue.release(parting, ring);
                false
            }
        }
    };
    state.locks.engagement = None;
    state.watch.end_hold();
    give_way
}

/// The thread is leaving the policy. It keeps any lock that it holds, so waiters must let it run.
pub(crate) fn strand(state: &State) {
    if let Some(lock) = state.locks.held() {
        let mut contest = lock.contest.lock_inner();
        contest.stranded = true;
        contest.queue.waiters().for_each(ring);
    }
}

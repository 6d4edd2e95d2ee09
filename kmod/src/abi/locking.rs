// SPDX-License-Identifier: GPL-2.0

//! The lock calls: which family each is for, their overhead records, and what follows from them
//! for the caller's job.

use crate::job::{binding, completion};
use crate::lock::{self, AfterUnlock};
use crate::partition::migration;
use crate::plugin::descriptors;
use crate::protocol::semaphore::Protocol;
use crate::sys::{path::HeldFile, task, user};
use crate::thread::{Descriptors, LockName, Locked, Thread};
use crate::trace::overhead;
use crate::{semaphore, uapi};
use kernel::prelude::*;

pub(super) fn open(thread: &Thread, args: &uapi::litmus_open_args) -> Result<usize> {
    let lock_type = args.lock_type as u32;
    let protocol = match lock_type {
        uapi::LITMUS_LOCK_SRP | uapi::FRAP_LOCK => None,
        uapi::LITMUS_LOCK_FMLP => Some(Protocol::Fmlp),
        uapi::LITMUS_LOCK_MPCP => Some(Protocol::Mpcp),
        uapi::LITMUS_LOCK_MPCP_VS => Some(Protocol::MpcpVs),
        uapi::LITMUS_LOCK_DPCP => Some(Protocol::Dpcp),
        uapi::LITMUS_LOCK_PCP => Some(Protocol::Pcp),
        uapi::LITMUS_LOCK_DFLP => Some(Protocol::Dflp),
        _ => return Err(EINVAL),
    };
    let file = HeldFile::from_fd(args.fd)?;
    if !thread.lock().descriptors().is_allocated() {
        let descriptors = Descriptors::allocate()?;
        *thread.lock().descriptors_mut() = descriptors;
    }
    thread.lock().descriptors_mut().free_entry()?;
    let Some(protocol) = protocol else {
        return lock::open(thread, file, args.id, lock_type);
    };
    // A fault here is reported only after other errors, as in LITMUS^RT.
    let cpu = match args.config {
        _ if !protocol.has_processor() => Ok(None),
        0 if protocol.is_local() => Ok(Some(thread.lock().cpu() as usize)),
        address => user::read::<i32>(address).map(|cpu| Some(cpu as usize)),
    };
    semaphore::open(thread, file, (protocol, args.id), cpu)
}

/// The descriptor, if the name is that of one of LITMUS^RT's own locks.
#[inline(always)]
fn semaphore_descriptor(state: &Locked<'_>, name: LockName) -> Option<u32> {
    match name {
        LockName::Descriptor(number) => state.descriptors().semaphore(number).map(|_| number),
        LockName::OfSystem(_) => None,
    }
}

#[inline(never)]
pub(super) fn lock(thread: &Thread, name: LockName) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_LOCK);
    let state = completion::before_request(thread)?;
    let locked = match semaphore_descriptor(&state, name) {
        Some(descriptor) => semaphore::lock(state, descriptor),
        None => match lock::lock(state, name, None) {
            Err(error) if error == EPERM => {
                promote_and_take(thread, |state| lock::lock(state, name, None))
            }
            locked => locked,
        },
    };
    overhead::stamp(uapi::LITMUS_TS_LOCK + 1);
    overhead::call_leaving();
    locked
}

pub(super) fn try_lock(thread: &Thread, name: LockName) -> Result {
    take_or_promote(thread, |state| lock::try_lock(state, name))
}

pub(super) fn lock_until(thread: &Thread, name: LockName, until: u64) -> Result {
    take_or_promote(thread, |state| lock::lock(state, name, Some(until)))
}

fn take_or_promote(thread: &Thread, take: impl Fn(Locked<'_>) -> Result) -> Result {
    match take(completion::before_request(thread)?) {
        Err(error) if error == EPERM => promote_and_take(thread, take),
        locked => locked,
    }
}

/// A thread that is not real-time may lock only if it is a background task of its system.
#[cold]
fn promote_and_take(thread: &Thread, take: impl Fn(Locked<'_>) -> Result) -> Result {
    if !binding::promote(thread)? {
        return Err(EPERM);
    }
    take(thread.lock()).inspect_err(|_| binding::after_section(thread))
}

#[inline(never)]
pub(super) fn unlock(thread: &Thread, name: LockName) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_UNLOCK);
    let unlocked = free(thread, name);
    overhead::stamp(uapi::LITMUS_TS_UNLOCK + 1);
    finish_unlock(unlocked?, thread);
    overhead::call_leaving();
    Ok(())
}

#[inline(always)]
fn free(thread: &Thread, name: LockName) -> Result<AfterUnlock> {
    let state = thread.lock();
    match semaphore_descriptor(&state, name) {
        Some(descriptor) => semaphore::unlock(state, descriptor).map(|must_yield| AfterUnlock {
            must_yield,
            has_deferred_work: false,
        }),
        None => lock::unlock(state, name),
    }
}

/// Unlocks first, if the lock is held.
pub(super) fn close(thread: &Thread, descriptor: u32) -> Result {
    if let Ok(after) = free(thread, LockName::Descriptor(descriptor)) {
        finish_unlock(after, thread);
    }
    descriptors::close(thread, descriptor)
}

#[inline(always)]
fn finish_unlock(after: AfterUnlock, thread: &Thread) {
    if after.has_deferred_work {
        migration::return_home(thread);
        binding::after_section(thread);
        completion::run_deferred(thread);
    }
    if after.must_yield {
        task::reschedule();
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The lock calls: their overhead records, and what follows from them for the caller's job.

use crate::job::{role, waiting};
use crate::lock::{self, Sequel};
use crate::sys::task;
use crate::thread::{LockName, Thread};
use crate::trace::overhead;
use crate::uapi;
use kernel::prelude::*;

#[inline(never)]
pub(super) fn lock(thread: &Thread, name: LockName) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_LOCK);
    let locked = match lock::lock(thread, name) {
        Err(error) if error == EPERM => in_background(thread, name, lock::lock),
        locked => locked,
    };
    overhead::stamp(uapi::LITMUS_TS_LOCK + 1);
    overhead::call_leaving();
    locked
}

pub(super) fn try_lock(thread: &Thread, name: LockName) -> Result {
    match lock::try_lock(thread, name) {
        Err(error) if error == EPERM => in_background(thread, name, lock::try_lock),
        locked => locked,
    }
}

/// A thread that is not real-time may lock only if it is a background task of its system.
#[cold]
fn in_background(thread: &Thread, name: LockName, take: fn(&Thread, LockName) -> Result) -> Result {
    if !role::borrow_policy(thread)? {
        return Err(EPERM);
    }
    take(thread, name).inspect_err(|_| role::after_section(thread))
}

#[inline(never)]
pub(super) fn unlock(thread: &Thread, name: LockName) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_UNLOCK);
    let unlocked = lock::unlock(thread, name);
    overhead::stamp(uapi::LITMUS_TS_UNLOCK + 1);
    follow(unlocked?, thread);
    overhead::call_leaving();
    Ok(())
}

/// Unlocks first, if the lock is held.
pub(super) fn close(thread: &Thread, descriptor: u32) -> Result {
    if let Ok(sequel) = lock::unlock(thread, LockName::Descriptor(descriptor)) {
        follow(sequel, thread);
    }
    lock::close(thread, descriptor)
}

#[inline(always)]
fn follow(sequel: Sequel, thread: &Thread) {
    if sequel.has_more_to_do {
        role::after_section(thread);
        waiting::settle(thread);
    }
    if sequel.give_way {
        task::reschedule();
    }
}

// SPDX-License-Identifier: GPL-2.0

//! The lock calls: which family each is for, their overhead records, and what follows from them
//! for the caller's job.

use crate::job::{role, waiting};
use crate::lock::{self, Sequel};
use crate::partition::travel;
use crate::plugin::descriptors;
use crate::protocol::stock::Stock;
use crate::sys::{path::HeldFile, task, user};
use crate::thread::{Descriptors, LockName, Locked, Thread};
use crate::trace::overhead;
use crate::{stock, uapi};
use kernel::prelude::*;

pub(super) fn open(thread: &Thread, args: &uapi::litmus_open_args) -> Result<usize> {
    let lock_type = args.lock_type as u32;
    let stock = match lock_type {
        uapi::LITMUS_LOCK_SRP | uapi::FRAP_LOCK => None,
        uapi::LITMUS_LOCK_FMLP => Some(Stock::Fmlp),
        uapi::LITMUS_LOCK_MPCP => Some(Stock::Mpcp),
        uapi::LITMUS_LOCK_MPCP_VS => Some(Stock::MpcpVs),
        uapi::LITMUS_LOCK_DPCP => Some(Stock::Dpcp),
        uapi::LITMUS_LOCK_PCP => Some(Stock::Pcp),
        uapi::LITMUS_LOCK_DFLP => Some(Stock::Dflp),
        _ => return Err(EINVAL),
    };
    let file = HeldFile::from_fd(args.fd)?;
    if !thread.lock().descriptors().has_room() {
        let descriptors = Descriptors::with_room()?;
        *thread.lock().descriptors_mut() = descriptors;
    }
    thread.lock().descriptors_mut().vacancy()?;
    let Some(stock) = stock else {
        return lock::open(thread, file, args.id, lock_type);
    };
    // A fault here is reported only after other errors, as in LITMUS^RT.
    let cpu = match args.config {
        _ if !stock.has_processor() => Ok(None),
        0 if stock.is_local() => Ok(Some(thread.lock().cpu() as usize)),
        address => user::read::<i32>(address).map(|cpu| Some(cpu as usize)),
    };
    stock::open(thread, file, (stock, args.id), cpu)
}

/// The descriptor, if the name is that of one of LITMUS^RT's own locks.
#[inline(always)]
fn of_stock(it: &Locked<'_>, name: LockName) -> Option<u32> {
    match name {
        LockName::Descriptor(number) => it.descriptors().semaphore(number).map(|_| number),
        LockName::OfSystem(_) => None,
    }
}

#[inline(never)]
pub(super) fn lock(thread: &Thread, name: LockName) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_LOCK);
    let it = thread.lock();
    let locked = match of_stock(&it, name) {
        Some(descriptor) => stock::lock(it, descriptor),
        None => match lock::lock(it, name, None) {
            Err(error) if error == EPERM => in_background(thread, |it| lock::lock(it, name, None)),
            locked => locked,
        },
    };
    overhead::stamp(uapi::LITMUS_TS_LOCK + 1);
    overhead::call_leaving();
    locked
}

pub(super) fn try_lock(thread: &Thread, name: LockName) -> Result {
    in_any_role(thread, |it| lock::try_lock(it, name))
}

pub(super) fn lock_until(thread: &Thread, name: LockName, until: u64) -> Result {
    in_any_role(thread, |it| lock::lock(it, name, Some(until)))
}

fn in_any_role(thread: &Thread, take: impl Fn(Locked<'_>) -> Result) -> Result {
    match take(thread.lock()) {
        Err(error) if error == EPERM => in_background(thread, take),
        locked => locked,
    }
}

/// A thread that is not real-time may lock only if it is a background task of its system.
#[cold]
fn in_background(thread: &Thread, take: impl Fn(Locked<'_>) -> Result) -> Result {
    if !role::borrow_policy(thread)? {
        return Err(EPERM);
    }
    take(thread.lock()).inspect_err(|_| role::after_section(thread))
}

#[inline(never)]
pub(super) fn unlock(thread: &Thread, name: LockName) -> Result {
    overhead::call_entered(|| thread.page.take_call_start());
    overhead::stamp(uapi::LITMUS_TS_UNLOCK);
    let unlocked = free(thread, name);
    overhead::stamp(uapi::LITMUS_TS_UNLOCK + 1);
    follow(unlocked?, thread);
    overhead::call_leaving();
    Ok(())
}

#[inline(always)]
fn free(thread: &Thread, name: LockName) -> Result<Sequel> {
    let it = thread.lock();
    match of_stock(&it, name) {
        Some(descriptor) => stock::unlock(it, descriptor).map(|give_way| Sequel {
            give_way,
            has_more_to_do: false,
        }),
        None => lock::unlock(it, name),
    }
}

/// Unlocks first, if the lock is held.
pub(super) fn close(thread: &Thread, descriptor: u32) -> Result {
    if let Ok(sequel) = free(thread, LockName::Descriptor(descriptor)) {
        follow(sequel, thread);
    }
    descriptors::close(thread, descriptor)
}

#[inline(always)]
fn follow(sequel: Sequel, thread: &Thread) {
    if sequel.has_more_to_do {
        travel::go_home(thread);
        role::after_section(thread);
        waiting::settle(thread);
    }
    if sequel.give_way {
        task::reschedule();
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Opening and closing locks.

use super::registry::REGISTRY;
use crate::shared::{Lock, ADMISSION};
use crate::sys::path::HeldFile;
use crate::thread::Thread;
use crate::uapi;
use kernel::{prelude::*, sync::Arc};

pub(crate) fn open(thread: &Thread, args: &uapi::litmus_open_args) -> Result<usize> {
    let lock_type = u32::try_from(args.lock_type).map_err(|_| EINVAL)?;
    if lock_type > uapi::FRAP_LOCK {
        return Err(EINVAL);
    }
    let namespace = HeldFile::from_fd(args.fd)?;
    let supported = [uapi::LITMUS_LOCK_SRP, uapi::FRAP_LOCK].contains(&lock_type);
    if !supported || !ADMISSION.is_active() {
        return Err(ENXIO);
    }
    let lock = REGISTRY.open(namespace, args.id)?;
    let installed = install(thread, &lock, lock_type);
    if installed.is_err() {
        REGISTRY.close(lock);
    }
    installed
}

fn install(thread: &Thread, lock: &Arc<Lock>, lock_type: u32) -> Result<usize> {
    let mut state = thread.state.lock();
    match state.seat {
        // Refused now as well as at each lock, since rtspin checks only the open.
        Some(_) => lock.access(&state.params).map(drop)?,
        None if lock_type == uapi::LITMUS_LOCK_SRP => return Err(EPERM),
        None => {}
    }
    let open = &mut state.locks.open;
    let descriptor = open.iter().position(Option::is_none).ok_or(ENOMEM)?;
    open[descriptor] = Some(lock.clone());
    Ok(descriptor)
}

/// The thread must not hold the lock.
pub(crate) fn close(thread: &Thread, descriptor: u32) -> Result {
    let mut state = thread.state.lock();
    let entry = state.locks.open.get_mut(descriptor as usize);
    let lock = entry.and_then(Option::take).ok_or(EINVAL)?;
    state.locks.forget_accesses();
    drop(state);
    REGISTRY.close(lock);
    Ok(())
}

// SPDX-License-Identifier: GPL-2.0

//! Opening and closing locks that a file and an id name.

use super::registry::REGISTRY;
use crate::shared::{Lock, ADMISSION};
use crate::sys::path::HeldFile;
use crate::thread::{events, Descriptor, SpinDescriptor, Thread};
use crate::uapi;
use kernel::{prelude::*, sync::Arc};

/// The thread must have a free descriptor.
pub(crate) fn open(thread: &Thread, file: HeldFile, id: u32, lock_type: u32) -> Result<usize> {
    if !ADMISSION.is_active() {
        return Err(ENXIO);
    }
    let namespace = file.identity();
    let lock = REGISTRY.open(file, id, lock_of_system(thread, id)?)?;
    let installed = install(thread, &lock, namespace, lock_type);
    if installed.is_err() {
        REGISTRY.close(namespace, lock);
    }
    installed
}

/// For a member, the id names its system's lock, whatever the file.
fn lock_of_system(thread: &Thread, id: u32) -> Result<Option<Arc<Lock>>> {
    let state = thread.lock();
    let Some(system) = state.system() else {
        return Ok(None);
    };
    let lock = system.locks.get(id as usize).cloned();
    if lock.is_none() {
        events::journal(&state, uapi::FRAP_EVENT_REFUSED_LOCK, id.into());
    }
    lock.map(Some).ok_or(EACCES)
}

fn install(thread: &Thread, lock: &Arc<Lock>, namespace: usize, lock_type: u32) -> Result<usize> {
    let mut state = thread.lock();
    // A request that the table lacks is refused now as well as later, since rtspin checks only the open.
    match (state.location(), state.system()) {
        (Some(_), None) => lock.access(state.params()).map(drop)?,
        (Some(_), Some(_)) => {
            let refused =
                |_: &Error| events::journal(&state, uapi::FRAP_EVENT_REFUSED_LOCK, lock.id.into());
            state.access_in_system(lock.id).inspect_err(refused)?;
        }
        (None, _) if lock_type == uapi::LITMUS_LOCK_SRP => return Err(EPERM),
        (None, _) => {}
    }
    let (number, entry) = state.descriptors_mut().free_entry()?;
    *entry = Some(Descriptor::Spin(SpinDescriptor {
        lock: lock.clone(),
        namespace,
        // LITMUS^RT's programs ignore the result of a lock call, and would go on unprotected.
        interruptible: lock_type == uapi::FRAP_LOCK,
        access: None,
    }));
    Ok(number)
}

/// The thread must not hold the lock.
pub(crate) fn close(closed: SpinDescriptor) {
    REGISTRY.close(closed.namespace, closed.lock);
}

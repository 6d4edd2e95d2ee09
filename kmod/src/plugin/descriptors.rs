// SPDX-License-Identifier: GPL-2.0

//! Closing descriptors, whichever family their locks are of.

use crate::sys::task;
use crate::thread::{Descriptor, Thread};
use crate::{lock, semaphore, uapi};
use kernel::prelude::*;

/// The thread must not hold the lock.
pub(crate) fn close(thread: &Thread, descriptor: u32) -> Result {
    let closed = thread
        .lock()
        .descriptors_mut()
        .take(descriptor)
        .ok_or(EINVAL)?;
    match closed {
        Descriptor::Spin(closed) => lock::close(closed),
        Descriptor::Semaphore(closed) => semaphore::close(closed),
    }
    Ok(())
}

/// The thread is exiting. Its spin locks were freed when its program ended, but LITMUS^RT's own
/// outlast an exec, and so are freed only here.
pub(super) fn close_all(thread: &Thread) {
    for descriptor in 0..uapi::LITMUS_MAX_DESCRIPTORS {
        if semaphore::unlock(thread.lock(), descriptor) == Ok(true) {
            task::reschedule();
        }
        // Most are not open.
        let _ = close(thread, descriptor);
    }
}

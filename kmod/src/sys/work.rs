// SPDX-License-Identifier: GPL-2.0

//! Work that may sleep, handed to one of Linux's worker threads.

use super::ffi;
use core::ptr::NonNull;
use kernel::{bindings, prelude::*, types::Opaque};

/// A field of the value that it acts on. Dropping it waits for its handler.
///
/// # Invariants
///
/// `raw` is an initialised work item that calls `run`, and `owner` is valid whenever it does.
#[pin_data(PinnedDrop)]
#[repr(C)]
pub(crate) struct Work<T> {
    #[pin]
    raw: Opaque<bindings::work_struct>,
    owner: NonNull<T>,
    handler: fn(&T),
}

// SAFETY: A work item can be used from any processor, and shares only `&T`.
unsafe impl<T: Sync> Send for Work<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Work<T> {}

impl<T> Work<T> {
    /// # Safety
    ///
    /// From `queue` until this is dropped, `owner` must be valid for all that `handler` uses.
    pub(crate) unsafe fn new(owner: NonNull<T>, handler: fn(&T)) -> impl PinInit<Self> {
        pin_init!(Self {
            // SAFETY: `raw` is pinned and writable.
            raw <- Opaque::ffi_init(|raw| unsafe { ffi::frap_work_init(raw, Some(Self::run)) }),
            owner,
            handler,
        })
    }

    /// This wakes a worker, so it must not be called under any of the module's spinlocks.
    pub(crate) fn queue(&self) {
        // SAFETY: The item is initialised.
        unsafe { ffi::frap_work_queue(self.raw.get()) };
    }

    extern "C" fn run(raw: *mut bindings::work_struct) {
        // SAFETY: `raw` is the first field of a `Work<T>`, whose drop waits for this function.
        let work = unsafe { &*raw.cast::<Self>() };
        // SAFETY: The caller of `new` keeps the owner valid.
        (work.handler)(unsafe { work.owner.as_ref() });
    }
}

#[pinned_drop]
impl<T> PinnedDrop for Work<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: The item is initialised.
        unsafe { bindings::cancel_work_sync(self.raw.get()) };
    }
}

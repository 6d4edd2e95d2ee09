// SPDX-License-Identifier: GPL-2.0

//! A one-shot high-resolution timer that is a field of the value it acts on.

use core::ptr::NonNull;
use kernel::{bindings, prelude::*, types::Opaque};

/// The handler runs in hard-interrupt context. Dropping the timer waits for it.
///
/// # Invariants
///
/// `raw` is an initialised timer that calls `expire`, and `owner` is valid whenever it does.
#[pin_data(PinnedDrop)]
#[repr(C)]
pub(crate) struct Timer<T> {
    #[pin]
    raw: Opaque<bindings::hrtimer>,
    owner: NonNull<T>,
    handler: fn(&T),
}

// SAFETY: An hrtimer can be used from any processor, and shares only `&T`.
unsafe impl<T: Sync> Send for Timer<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Timer<T> {}

const MODE: bindings::hrtimer_mode = bindings::hrtimer_mode_HRTIMER_MODE_ABS_PINNED_HARD;

impl<T> Timer<T> {
    /// # Safety
    ///
    /// From `start` until the timer is dropped, `owner` must be valid for all that `handler` uses.
    pub(crate) unsafe fn new(owner: NonNull<T>, handler: fn(&T)) -> impl PinInit<Self> {
        pin_init!(Self {
            // SAFETY: `raw` is pinned and writable.
            raw <- Opaque::ffi_init(|raw: *mut bindings::hrtimer| unsafe {
                bindings::hrtimer_init(raw, bindings::CLOCK_MONOTONIC as i32, MODE);
                (*raw).function = Some(Self::expire);
            }),
            owner,
            handler,
        })
    }

    /// Sets the timer to fire on this processor at `time`, in place of any earlier setting.
    pub(crate) fn start(&self, time: u64) {
        let time = i64::try_from(time).unwrap_or(i64::MAX);
        // SAFETY: The timer is initialised.
        unsafe { bindings::hrtimer_start_range_ns(self.raw.get(), time, 0, MODE) };
    }

    /// Whether the timer has yet to fire. Within its handler, that means that it was started anew.
    #[inline(always)]
    pub(crate) fn is_set(&self) -> bool {
        // SAFETY: The timer is initialised, and this is how Linux's `hrtimer_is_queued` reads it.
        let state = unsafe { core::ptr::addr_of!((*self.raw.get()).state).read_volatile() };
        u32::from(state) & bindings::HRTIMER_STATE_ENQUEUED != 0
    }

    /// Does not wait for a handler that has begun, so handlers check that they are still due.
    pub(crate) fn stop(&self) {
        // SAFETY: The timer is initialised.
        unsafe { bindings::hrtimer_try_to_cancel(self.raw.get()) };
    }

    extern "C" fn expire(raw: *mut bindings::hrtimer) -> bindings::hrtimer_restart {
        // SAFETY: `raw` is the first field of a `Timer<T>`, whose drop waits for this function.
        let timer = unsafe { &*raw.cast::<Self>() };
        // SAFETY: The caller of `new` keeps the owner valid.
        (timer.handler)(unsafe { timer.owner.as_ref() });
        bindings::hrtimer_restart_HRTIMER_NORESTART
    }
}

#[pinned_drop]
impl<T> PinnedDrop for Timer<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: The timer is initialised.
        unsafe { bindings::hrtimer_cancel(self.raw.get()) };
    }
}

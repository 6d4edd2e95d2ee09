// SPDX-License-Identifier: GPL-2.0

//! A raw spinlock that turns interrupts off, and so can nest in a run-queue lock.

use super::ffi;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use kernel::{bindings, prelude::*, sync::LockClassKey, types::Opaque};

/// Makes a [`SpinLock`] whose lockdep class is that of the call site.
macro_rules! spinlock {
    ($name:literal, $value:expr) => {
        $crate::sys::spinlock::SpinLock::new(
            $value,
            kernel::c_str!($name),
            kernel::static_lock_class!(),
        )
    };
}
pub(crate) use spinlock;

/// A `raw_spinlock_t` holds no pointer to itself, so this needs no pinning.
pub(crate) struct SpinLock<T> {
    raw: Opaque<bindings::raw_spinlock_t>,
    value: UnsafeCell<T>,
}

// SAFETY: The lock has no owner while it is free, which it is when moved.
unsafe impl<T: Send> Send for SpinLock<T> {}
// SAFETY: Only the one guard reaches the value.
unsafe impl<T: Send> Sync for SpinLock<T> {}

impl<T> SpinLock<T> {
    pub(crate) fn new(value: T, name: &'static CStr, key: &'static LockClassKey) -> Self {
        let raw = Opaque::uninit();
        let key = core::ptr::from_ref(key).cast_mut().cast();
        // SAFETY: `raw` is writable, the name and key are static, and `LockClassKey` is transparent.
        unsafe { ffi::frap_spin_init(raw.get(), name.as_char_ptr(), key) };
        Self {
            raw,
            value: UnsafeCell::new(value),
        }
    }

    pub(crate) fn lock(&self) -> Guard<'_, T> {
        Guard {
            lock: self,
            // SAFETY: `new` initialised the lock.
            flags: unsafe { ffi::frap_spin_lock(self.raw.get()) },
            _stays_on_this_cpu: PhantomData,
        }
    }

    /// The cheaper way, where interrupts are off already. The guard cannot outlive the proof.
    pub(crate) fn lock_nested<'a>(&'a self, _off: InterruptsOff<'a>) -> NestedGuard<'a, T> {
        // SAFETY: `new` initialised the lock.
        unsafe { ffi::frap_spin_lock_nested(self.raw.get()) };
        Guard {
            lock: self,
            flags: 0,
            _stays_on_this_cpu: PhantomData,
        }
    }
}

/// Proof that this processor's interrupts are off for as long as it lives.
#[derive(Clone, Copy)]
pub(crate) struct InterruptsOff<'a>(PhantomData<&'a *mut ()>);

impl InterruptsOff<'_> {
    /// # Safety
    ///
    /// Interrupts must be off on this processor until the result is dropped.
    pub(super) unsafe fn new() -> Self {
        Self(PhantomData)
    }
}

pub(crate) type NestedGuard<'a, T> = Guard<'a, T, false>;

impl<'a, T> From<NestedGuard<'a, T>> for Guard<'a, T> {
    #[inline(always)]
    fn from(nested: NestedGuard<'a, T>) -> Self {
        // Its flags say that interrupts were off, so dropping the result leaves them off.
        let nested = core::mem::ManuallyDrop::new(nested);
        Guard {
            lock: nested.lock,
            flags: nested.flags,
            _stays_on_this_cpu: PhantomData,
        }
    }
}

impl<T, const RESTORES: bool> Guard<'_, T, RESTORES> {
    pub(crate) fn interrupts_off(&self) -> InterruptsOff<'_> {
        InterruptsOff(PhantomData)
    }
}

impl<T> Guard<'_, T> {
    /// Runs `work` with interrupts off to its end, even if it drops the guard sooner.
    pub(crate) fn keeping_interrupts_off<R>(mut self, work: impl FnOnce(Guard<'_, T>) -> R) -> R {
        let flags = core::mem::take(&mut self.flags);
        let result = work(self);
        // SAFETY: `flags` is from taking the lock, and the guard cannot have outlived `work`.
        unsafe { ffi::frap_irq_restore(flags) };
        result
    }
}

/// Holds a [`SpinLock`]. Take any further one with [`SpinLock::lock_nested`].
#[must_use]
pub(crate) struct Guard<'a, T, const RESTORES_INTERRUPTS: bool = true> {
    lock: &'a SpinLock<T>,
    flags: usize,
    _stays_on_this_cpu: PhantomData<*mut ()>,
}

impl<T, const RESTORES: bool> Deref for Guard<'_, T, RESTORES> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The guard holds the lock.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T, const RESTORES: bool> DerefMut for Guard<'_, T, RESTORES> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: The guard holds the lock.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T, const RESTORES: bool> Drop for Guard<'_, T, RESTORES> {
    fn drop(&mut self) {
        // SAFETY: The guard holds the lock, and `flags` is from taking it.
        unsafe {
            match RESTORES {
                true => ffi::frap_spin_unlock(self.lock.raw.get(), self.flags),
                false => ffi::frap_spin_unlock_nested(self.lock.raw.get()),
            }
        }
    }
}

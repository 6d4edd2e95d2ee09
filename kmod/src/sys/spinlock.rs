// SPDX-License-Identifier: GPL-2.0

//! A raw spinlock that turns interrupts off, and so can nest in a run-queue lock.

use super::ffi::{self, SavedInterrupts};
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
///
/// # Invariants
///
/// `raw` is initialised, and `value` is reached only through the one [`Guard`] that holds it.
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
        // SAFETY: `new` initialised the lock.
        let saved = unsafe { ffi::frap_spin_lock(self.raw.get()) };
        // INVARIANT: The lock is held, and taking it turned interrupts off.
        Guard {
            lock: self,
            state: Some(saved),
        }
    }

    /// The cheaper way, where interrupts are off already. The guard cannot outlive the proof.
    pub(crate) fn lock_nested<'a>(&'a self, off: InterruptsOff<'a>) -> NestedGuard<'a, T> {
        // SAFETY: `new` initialised the lock.
        unsafe { ffi::frap_spin_lock_nested(self.raw.get()) };
        // INVARIANT: The lock is held, and `off` keeps interrupts off for `'a`.
        Guard {
            lock: self,
            state: off,
        }
    }
}

/// Proof that this processor's interrupts are off.
///
/// # Invariants
///
/// They stay off for `'a`.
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

/// What a guard keeps from locking until unlocking. No such state can leave its processor.
pub(crate) trait GuardState {
    /// # Safety
    ///
    /// The caller must hold `raw`, and this must be the state with which it does.
    unsafe fn unlock(&mut self, raw: *mut bindings::raw_spinlock_t);
}

impl GuardState for InterruptsOff<'_> {
    #[inline(always)]
    unsafe fn unlock(&mut self, raw: *mut bindings::raw_spinlock_t) {
        // SAFETY: The caller holds the lock.
        unsafe { ffi::frap_spin_unlock_nested(raw) };
    }
}

/// `None` if someone else turned interrupts off, and will restore them after the guard has gone.
impl GuardState for Option<SavedInterrupts> {
    #[inline(always)]
    unsafe fn unlock(&mut self, raw: *mut bindings::raw_spinlock_t) {
        match self.take() {
            // SAFETY: The caller holds the lock, and `saved` is from taking it.
            Some(saved) => unsafe { ffi::frap_spin_unlock(raw, saved) },
            // SAFETY: The caller holds the lock.
            None => unsafe { ffi::frap_spin_unlock_nested(raw) },
        }
    }
}

/// Holds a [`SpinLock`]. Take any further one with [`SpinLock::lock_nested`].
///
/// # Invariants
///
/// This processor holds `lock`, and its interrupts are off for as long as the guard lives.
#[must_use]
pub(crate) struct Guard<'a, T, S: GuardState = Option<SavedInterrupts>> {
    lock: &'a SpinLock<T>,
    state: S,
}

pub(crate) type NestedGuard<'a, T> = Guard<'a, T, InterruptsOff<'a>>;

impl<'a, T> From<NestedGuard<'a, T>> for Guard<'a, T> {
    #[inline(always)]
    fn from(nested: NestedGuard<'a, T>) -> Self {
        // INVARIANT: The lock stays held, and interrupts are off for `'a`.
        Guard {
            lock: core::mem::ManuallyDrop::new(nested).lock,
            state: None,
        }
    }
}

impl<T, S: GuardState> Guard<'_, T, S> {
    pub(crate) fn interrupts_off(&self) -> InterruptsOff<'_> {
        InterruptsOff(PhantomData)
    }
}

impl<T> Guard<'_, T> {
    /// Runs `work` with interrupts off to its end, even if it drops the guard sooner.
    pub(crate) fn keeping_interrupts_off<R>(mut self, work: impl FnOnce(Guard<'_, T>) -> R) -> R {
        let saved = self.state.take();
        let result = work(self);
        if let Some(saved) = saved {
            // SAFETY: `saved` is from taking the lock, and the guard cannot have outlived `work`.
            unsafe { ffi::frap_irq_restore(saved) };
        }
        result
    }
}

impl<T, S: GuardState> Deref for Guard<'_, T, S> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The guard holds the lock.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T, S: GuardState> DerefMut for Guard<'_, T, S> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: The guard holds the lock.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T, S: GuardState> Drop for Guard<'_, T, S> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: The guard holds the lock with this state.
        unsafe { self.state.unlock(self.lock.raw.get()) };
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Allocations that are published to other processors without a lock, or too big for the stack.

use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, AtomicU64, Ordering};
use kernel::prelude::*;

/// A pinned value that is set at most once.
///
/// # Invariants
///
/// The pointer is null, or is from `KBox::into_raw` and owns its value.
pub(crate) struct Once<T>(AtomicPtr<T>, PhantomData<KBox<T>>);

impl<T: Send + Sync> Once<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()), PhantomData)
    }

    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: The pointer is null or a box that lives until `clear`, which no borrow outlives.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    pub(crate) fn set(&self, value: Pin<KBox<T>>) -> Result {
        // SAFETY: The value is never moved: it is only shared, then dropped in place.
        let raw = KBox::into_raw(unsafe { Pin::into_inner_unchecked(value) });
        let set = self
            .0
            .compare_exchange(null_mut(), raw, Ordering::Release, Ordering::Relaxed);
        set.map(drop).map_err(|_| {
            // SAFETY: `raw` is from `into_raw`, and was not published.
            drop(unsafe { KBox::from_raw(raw) });
            EEXIST
        })
    }
}

impl<T> Once<T> {
    /// Drops the value.
    ///
    /// # Safety
    ///
    /// No reference from `get` may be in use, now or later.
    pub(crate) unsafe fn clear(&self) {
        let raw = self.0.swap(null_mut(), Ordering::Acquire);
        if !raw.is_null() {
            // SAFETY: `raw` is from `into_raw`, and the caller rules out other users.
            drop(unsafe { KBox::from_raw(raw) });
        }
    }
}

impl<T> Drop for Once<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` ends all borrows.
        unsafe { self.clear() };
    }
}

/// A value that the whole module shares, from its loading until its unloading.
pub(crate) struct Global<T>(Once<T>);

/// Keeps a [`Global`] set.
pub(crate) struct Installed<T: 'static>(&'static Global<T>);

impl<T: Send + Sync> Global<T> {
    pub(crate) const fn new() -> Self {
        Self(Once::new())
    }

    /// # Safety
    ///
    /// The value must not be in use when the result is dropped, nor be used afterwards.
    pub(crate) unsafe fn install<E>(
        &'static self,
        value: impl PinInit<T, E>,
    ) -> Result<Installed<T>>
    where
        Error: From<E>,
    {
        self.0.set(KBox::pin_init(value, GFP_KERNEL)?)?;
        Ok(Installed(self))
    }
}

impl<T: Send + Sync> Deref for Global<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.get().expect("set before any entry point exists")
    }
}

impl<T> Drop for Installed<T> {
    fn drop(&mut self) {
        // SAFETY: The caller of `install` promised that the value is no longer used.
        unsafe { self.0 .0.clear() };
    }
}

/// Copies `value` to the heap without passing through the stack.
pub(crate) fn boxed_copy<T: Copy>(value: &T) -> Result<KBox<T>> {
    let mut boxed = KBox::<T>::new_uninit(GFP_KERNEL)?;
    // SAFETY: The box is fresh, has room for a `T`, and is filled before it is read.
    unsafe {
        core::ptr::copy_nonoverlapping(value, boxed.as_mut_ptr(), 1);
        Ok(boxed.assume_init())
    }
}

pub(crate) fn zeroed_words(count: usize) -> Result<VVec<AtomicU64>> {
    let mut words = VVec::with_capacity(count, GFP_KERNEL | __GFP_ZERO)?;
    // SAFETY: There is room for `count` words, and zero is a valid `AtomicU64`.
    unsafe { words.set_len(count) };
    Ok(words)
}

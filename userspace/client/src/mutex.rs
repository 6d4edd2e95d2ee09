//! A named lock that owns the data which it protects.

use crate::raw_mutex::RawMutex;
use crate::refusal;
use crate::system::process_system;
use frap_uapi::system::LoadedSystem;
use frap_uapi::{Result, bindings};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

/// A resource of the system file, with its data. Share it between threads as you would
/// [`std::sync::Mutex`].
///
/// Only a thread that is a [`Task`](crate::Task) can lock it, and only if the file lists that
/// request. It can be locked inside another one if the file lists it as `nested` there.
#[derive(Debug)]
pub struct Mutex<T: ?Sized> {
    raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: The lock gives the data to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// Puts `data` under the resource of this name. Any thread may call this, at any time.
    pub fn open(name: &str, data: T) -> Result<Self> {
        Self::open_in(process_system()?, name, data)
            .inspect_err(refusal::of(bindings::FRAP_REFUSED_OPEN))
    }

    pub(crate) fn open_in(system: &LoadedSystem, name: &str, data: T) -> Result<Self> {
        Ok(Self {
            raw: RawMutex::open(system, name)?,
            data: UnsafeCell::new(data),
        })
    }

    /// The data, once no thread can use the mutex any more.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Spins for the lock, at the priority that the system's table gives this task.
    #[inline]
    pub fn lock(&self) -> Result<MutexGuard<'_, T>> {
        self.guard(self.raw.lock())
    }

    /// Takes the lock if it is free and nobody waits for it.
    #[inline]
    pub fn try_lock(&self) -> Result<Option<MutexGuard<'_, T>>> {
        match self.raw.try_lock() {
            libc::EBUSY => Ok(None),
            result => self.guard(result).map(Some),
        }
    }

    /// The data, with no locking, since nothing else can be using it.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    #[inline(always)]
    fn guard(&self, result: i32) -> Result<MutexGuard<'_, T>> {
        match result {
            0 | libc::EOWNERDEAD => Ok(MutexGuard {
                mutex: self,
                previous_holder_died: result != 0,
                _of_this_thread: PhantomData,
            }),
            errno => {
                self.raw.record_refusal(errno);
                Err(self.raw.explain(errno))
            }
        }
    }
}

/// Access to a [`Mutex`]'s data. Dropping the guard unlocks it.
#[derive(Debug)]
#[must_use = "the lock is freed as soon as the guard is dropped"]
pub struct MutexGuard<'a, T: ?Sized> {
    mutex: &'a Mutex<T>,
    previous_holder_died: bool,
    _of_this_thread: PhantomData<*mut ()>,
}

impl<T: ?Sized> MutexGuard<'_, T> {
    /// Whether the last holder died in its critical section, and so may have left the data broken.
    pub fn previous_holder_died(&self) -> bool {
        self.previous_holder_died
    }
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The thread holds the resource, and cannot lock it again while it does.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: As above.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // The thread is the holder, so this cannot fail.
        let _ = self.mutex.raw.unlock();
    }
}

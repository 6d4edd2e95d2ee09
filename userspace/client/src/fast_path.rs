//! The common case of a lock, for a library that stands in for the C library's mutexes.
//!
//! Such a library must first find the lock, so it has few instructions left to match the C library
//! with. It would also reach its thread-local variables through a call into the loader.

use crate::raw_mutex::RawMutex;
use crate::thread_state::{STATE, ThreadState};
use frap_protocol::word::{self, Claim};
use frap_uapi::arch::thread_pointer;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static NO_WORD: AtomicU64 = AtomicU64::new(0);

/// All that taking a free lock needs, worked out in advance.
#[derive(Clone, Copy, Debug)]
pub struct FastPath {
    mutex: Option<&'static RawMutex>,
    word: &'static AtomicU64,
    lock: u32,
    /// The lock's bit among those that a thread may take, or 0 if the fast path is disabled.
    bit: u64,
    /// From any thread's pointer to its `STATE`.
    distance: usize,
}

impl FastPath {
    /// For no lock.
    pub const DISABLED: Self = Self {
        mutex: None,
        word: &NO_WORD,
        lock: 0,
        bit: 0,
        distance: 0,
    };

    /// # Safety
    ///
    /// This code must be in the program, or in a library that was loaded with it and not by `dlopen`.
    /// Only then are its variables at the same distance in every thread. The process must belong to
    /// one system only.
    pub unsafe fn new(mutex: &'static RawMutex) -> Self {
        let state = STATE.with(|state| std::ptr::from_ref(state).expose_provenance());
        let (word, lock) = (mutex.word.first(), mutex.lock);
        Self {
            mutex: Some(mutex),
            word,
            lock,
            bit: u64::from(mutex.plain).unbounded_shl(lock),
            distance: state.wrapping_sub(thread_pointer()),
        }
    }

    /// It is disabled for a lock that is traced, is a group lock, or is not among the first 64.
    pub fn is_enabled(&self) -> bool {
        self.bit != 0
    }

    /// # Safety
    ///
    /// `self` is from [`FastPath::new`].
    #[inline(always)]
    unsafe fn state(&self) -> &ThreadState {
        // SAFETY: That is this thread's `STATE`, which has no destructor.
        unsafe { &*std::ptr::with_exposed_provenance(thread_pointer().wrapping_add(self.distance)) }
    }

    /// Takes the lock if it is free and the thread may. If this fails, call the [`RawMutex`].
    ///
    /// # Safety
    ///
    /// `self` is from [`FastPath::new`].
    #[inline(always)]
    #[must_use]
    pub unsafe fn try_lock(&self) -> bool {
        // SAFETY: The caller vouches for it.
        let state = unsafe { self.state() };
        state.may_take(self.bit) && state.page().lock_if_free(self.word, self.lock)
    }

    /// Like [`RawMutex::unlock`].
    ///
    /// # Safety
    ///
    /// `self` [is enabled](FastPath::is_enabled), and the thread holds the lock.
    #[inline(always)]
    #[must_use]
    pub unsafe fn unlock(&self) -> i32 {
        #[inline(never)]
        extern "C" fn unlock_slow(fast_path: &FastPath) -> i32 {
            fast_path.mutex.map_or(libc::EPERM, RawMutex::unlock)
        }
        // SAFETY: Only `new` makes one that is enabled.
        let page = unsafe { self.state() }.page();
        if !Claim::new(page.token.load(Relaxed), 0).unlock(self.word) {
            return unlock_slow(self);
        }
        word::retract(&page.announcement);
        0
    }
}

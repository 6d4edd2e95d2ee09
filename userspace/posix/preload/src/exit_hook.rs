//! Tells the mode when a thread ends, in whatever way.
//!
//! A thread-local value's destructor would do, but the C library allocates to register one.

use crate::mode;
use libc::{c_void, pthread_key_t};
use std::sync::LazyLock;

static KEY: LazyLock<pthread_key_t> = LazyLock::new(|| {
    let mut key = pthread_key_t::MAX;
    // SAFETY: `key` is writable, and the library is never unloaded.
    unsafe { libc::pthread_key_create(&mut key, Some(run)) };
    key
});

/// The thread that ends its process must call this itself.
pub(crate) extern "C" fn run(_: *mut c_void) {
    mode::get().inspect(|mode| mode.thread_ends());
}

/// Sets it for the calling thread.
pub(crate) fn register() {
    // SAFETY: Nothing reads through the pointer.
    unsafe { libc::pthread_setspecific(*KEY, std::ptr::dangling()) };
}

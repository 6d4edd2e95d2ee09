//! The calls for C programs that name their tasks and locks as the system file does.

use super::cancellation;
use super::errno::{fail, report, status};
use crate::raw_mutex::{RawMutex, Timeout};
use crate::system::process_system;
use crate::{refusal, thread_state};
use frap_uapi::bindings::*;
use frap_uapi::system::LoadedSystem;
use frap_uapi::{Error, Result, ioctl};
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int};
use std::ptr::null;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// `struct frap_mutex`.
struct Handle {
    mutex: RawMutex,
    /// A loop that ignores a failure would otherwise print it in every job.
    reported: AtomicBool,
}

/// # Safety
///
/// `name` is null or a C string.
unsafe fn by_name<T>(
    kind: frap_refused,
    name: *const c_char,
    call: impl FnOnce(&LoadedSystem, &str) -> Result<T>,
) -> Option<T> {
    let result = if name.is_null() {
        Err(Error::new("use a name", "it is NULL", libc::EINVAL))
    } else {
        // SAFETY: The caller vouches for it.
        let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
        process_system().and_then(|system| call(system, &name))
    };
    result
        .inspect_err(|error| {
            report(error);
            fail(refusal::record(kind, error.errno()));
        })
        .ok()
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn frap_begin(name: *const c_char) -> c_int {
    // SAFETY: The header asks for a C string.
    let begin = || unsafe { by_name(FRAP_REFUSED_BEGIN, name, thread_state::begin) };
    cancellation::held_off(begin).map_or(-1, |()| 0)
}

#[unsafe(no_mangle)]
extern "C" fn frap_leave() -> c_int {
    status(thread_state::leave())
}

#[unsafe(no_mangle)]
extern "C-unwind" fn frap_wait_next_period() -> c_int {
    status(thread_state::wait_next_period(cancellation::wait))
}

#[unsafe(no_mangle)]
extern "C" fn frap_end_job() -> c_int {
    status(ioctl::end_job())
}

#[unsafe(no_mangle)]
extern "C" fn frap_start_job() -> c_int {
    status(thread_state::start_job())
}

fn refuse_section() -> c_int {
    fail(refusal::record(FRAP_REFUSED_PREEMPT, libc::EPERM))
}

#[unsafe(no_mangle)]
extern "C" fn frap_preempt_disable() -> c_int {
    thread_state::disable_preemption().map_or_else(refuse_section, |()| 0)
}

#[unsafe(no_mangle)]
extern "C" fn frap_preempt_enable() -> c_int {
    thread_state::enable_preemption().map_or_else(refuse_section, |()| 0)
}

/// A handle lasts as long as the process, and opening a name again gives the same one.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn frap_mutex_open(name: *const c_char) -> *const Handle {
    static HANDLES: Mutex<BTreeMap<String, &Handle>> = Mutex::new(BTreeMap::new());
    let open = |system: &LoadedSystem, name: &str| {
        let mut handles = HANDLES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&handle) = handles.get(name) {
            return Ok(handle);
        }
        let handle = &*Box::leak(Box::new(Handle {
            mutex: RawMutex::open(system, name)?,
            reported: AtomicBool::new(false),
        }));
        handles.insert(name.to_owned(), handle);
        Ok(handle)
    };
    // SAFETY: The header asks for a C string.
    cancellation::held_off(|| unsafe { by_name(FRAP_REFUSED_OPEN, name, open) })
        .map_or(null(), std::ptr::from_ref)
}

impl Handle {
    /// All but the taking of a free lock, kept apart so that that needs no stack frame.
    #[inline(never)]
    extern "C" fn lock_slow(&self, timeout: Timeout) -> c_int {
        match self.mutex.lock_slow(timeout) {
            0 => 0,
            errno => self.report(errno),
        }
    }

    #[cold]
    fn report(&self, errno: c_int) -> c_int {
        if [libc::EBUSY, libc::EOWNERDEAD].contains(&errno) {
            return errno;
        }
        self.mutex.record_refusal(errno);
        if !self.reported.swap(true, Relaxed) {
            report(&self.mutex.explain(errno));
        }
        errno
    }
}

/// As `extern "C"` it cannot unwind, so its callers need no stack frame.
#[cold]
#[inline(never)]
extern "C" fn refuse_null(call: frap_refused) -> c_int {
    refusal::record(call, libc::EINVAL)
}

#[unsafe(no_mangle)]
extern "C" fn frap_mutex_lock(handle: Option<&Handle>) -> c_int {
    match handle {
        Some(handle) if handle.mutex.lock_if_free() => 0,
        Some(handle) => handle.lock_slow(Timeout::NEVER),
        None => refuse_null(FRAP_REFUSED_LOCK),
    }
}

#[unsafe(no_mangle)]
extern "C" fn frap_mutex_trylock(handle: Option<&Handle>) -> c_int {
    match handle {
        Some(handle) if handle.mutex.lock_if_free() => 0,
        Some(handle) => handle.lock_slow(Timeout::IMMEDIATE),
        None => refuse_null(FRAP_REFUSED_LOCK),
    }
}

#[unsafe(no_mangle)]
extern "C" fn frap_mutex_unlock(handle: Option<&Handle>) -> c_int {
    match handle {
        Some(handle) => handle.mutex.unlock(),
        None => refuse_null(FRAP_REFUSED_UNLOCK),
    }
}

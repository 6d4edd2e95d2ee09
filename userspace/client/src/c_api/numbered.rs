//! The calls for C programs that give the kernel's numbers themselves.

use super::cancellation;
use super::errno::{fail, status, value};
use crate::litmus::enter;
use crate::refusal;
use frap_uapi::bindings;
use frap_uapi::ioctl::{self, uninterrupted};
use std::ffi::{CStr, OsStr, c_char, c_int};
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A handle is a descriptor in these low bits, under a mark of the thread that opened it. The
/// kernel numbers descriptors for each thread, so another thread's handle would name another lock.
const DESCRIPTOR_BITS: u32 = 7;

thread_local! {
    /// The first thread's mark is 0, so the handles of a program with one thread are its descriptors.
    static MARK: u32 = {
        static THREADS: AtomicU32 = AtomicU32::new(0);
        THREADS.fetch_add(1, Relaxed) << DESCRIPTOR_BITS & i32::MAX as u32
    };
}

/// Makes `call` on the descriptor of a handle of this thread.
fn with_descriptor(handle: c_int, call: impl Fn(u32) -> io::Result<()>) -> c_int {
    let descriptor = handle as u32 ^ MARK.with(|mark| *mark);
    match descriptor >> DESCRIPTOR_BITS {
        0 => status(uninterrupted(|| call(descriptor))),
        _ => fail(refusal::record(bindings::FRAP_REFUSED_OTHER, libc::EINVAL)),
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn frap_enter(params: Option<&bindings::litmus_task_params>) -> c_int {
    cancellation::held_off(|| enter_or_fail(params))
}

fn enter_or_fail(params: Option<&bindings::litmus_task_params>) -> c_int {
    let errno = match params.map(enter) {
        Some(Ok(())) => return 0,
        Some(Err(error)) => error.errno(),
        None => libc::EINVAL,
    };
    fail(refusal::record(bindings::FRAP_REFUSED_BEGIN, errno))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn frap_wait_for_release() -> c_int {
    status(uninterrupted(|| {
        cancellation::wait(bindings::LITMUS_WAIT_FOR_RELEASE)
    }))
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn frap_open(path: *const c_char, id: u32) -> c_int {
    // SAFETY: The header asks for a C string.
    cancellation::held_off(|| unsafe { open(path, id) })
}

/// # Safety
///
/// `path` is null or a C string.
unsafe fn open(path: *const c_char, id: u32) -> c_int {
    if path.is_null() {
        return fail(refusal::record(bindings::FRAP_REFUSED_OPEN, libc::EINVAL));
    }
    // SAFETY: The caller vouches for it.
    let path = OsStr::from_bytes(unsafe { CStr::from_ptr(path) }.to_bytes());
    let namespace =
        File::open(path).or_else(|_| File::options().append(true).create(true).open(path));
    let namespace = namespace.inspect_err(|error| {
        refusal::record(
            bindings::FRAP_REFUSED_OPEN,
            error.raw_os_error().unwrap_or(libc::EINVAL),
        );
    });
    let opened =
        namespace.and_then(|file| ioctl::open_lock(file.as_fd(), bindings::FRAP_LOCK as i32, id));
    value(opened.map(|descriptor| descriptor | MARK.with(|mark| *mark)))
}

#[unsafe(no_mangle)]
extern "C" fn frap_close(lock: c_int) -> c_int {
    with_descriptor(lock, ioctl::close_lock)
}

#[unsafe(no_mangle)]
extern "C" fn frap_lock(lock: c_int) -> c_int {
    with_descriptor(lock, ioctl::lock)
}

#[unsafe(no_mangle)]
extern "C" fn frap_unlock(lock: c_int) -> c_int {
    with_descriptor(lock, ioctl::unlock)
}

#[repr(C)]
struct Guard {
    lock: c_int,
    held: c_int,
    previous_holder_died: c_int,
}

#[unsafe(no_mangle)]
extern "C" fn frap_guard_take(lock: c_int) -> Guard {
    let locked = frap_lock(lock) == 0;
    let died = !locked && io::Error::last_os_error().raw_os_error() == Some(libc::EOWNERDEAD);
    Guard {
        lock,
        held: (locked || died).into(),
        previous_holder_died: died.into(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn frap_guard_drop(guard: Option<&mut Guard>) {
    if let Some(guard) = guard.filter(|guard| guard.held != 0) {
        guard.held = 0;
        frap_unlock(guard.lock);
    }
}

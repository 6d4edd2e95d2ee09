//! The control device and its ioctls, one function each. Errors are the kernel's own numbers.

use crate::bindings::*;
use crate::clock::nanoseconds;
use std::fs::File;
use std::io::{Error, Result};
use std::os::fd::{AsRawFd, BorrowedFd, IntoRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::ptr::{NonNull, from_mut, from_ref, null_mut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::time::Duration;

/// The descriptor, or -1, and the number of the device that it was opened for.
static DEVICE: AtomicI32 = AtomicI32::new(-1);
static DEVICE_NUMBER: AtomicU64 = AtomicU64::new(0);

/// The control device. Calls act on the calling thread, so one open file serves the process.
///
/// A daemon closes the descriptors that it does not know, so this opens it again if need be.
pub fn device() -> Result<RawFd> {
    let known = DEVICE.load(Acquire);
    // SAFETY: The structure holds only numbers, and the kernel fills it in.
    let is_open = unsafe {
        let mut file = std::mem::zeroed();
        libc::fstat(known, &mut file) == 0 && file.st_rdev == DEVICE_NUMBER.load(Relaxed)
    };
    if is_open {
        return Ok(known);
    }
    let path = String::from_utf8_lossy(&LITMUS_CTRL_DEVICE[..LITMUS_CTRL_DEVICE.len() - 1]);
    let device = File::options().read(true).write(true).open(&*path)?;
    DEVICE_NUMBER.store(device.metadata()?.rdev(), Relaxed);
    let opened = device.as_raw_fd();
    match DEVICE.compare_exchange(known, opened, Release, Acquire) {
        Err(other) if other != opened => Ok(other),
        _ => Ok(device.into_raw_fd()),
    }
}

#[inline]
pub(crate) fn checked(result: libc::c_int) -> Result<u32> {
    u32::try_from(result).map_err(|_| Error::last_os_error())
}

/// Any ioctl on the control device.
///
/// # Safety
///
/// The memory that `command` writes through `argument` must be the caller's to change.
#[inline]
pub unsafe fn raw(command: u32, argument: u64) -> Result<u32> {
    // SAFETY: The caller vouches for the argument.
    on_device(|device| checked(unsafe { libc::ioctl(device, command as _, argument) }))
}

/// Makes a call on the control device. Only one that fails has to ask whether that is still open.
#[inline]
pub fn on_device<T>(call: impl Fn(RawFd) -> Result<T>) -> Result<T> {
    #[cold]
    fn retry<T>(tried: RawFd, error: Error, call: impl Fn(RawFd) -> Result<T>) -> Result<T> {
        match error.raw_os_error() {
            Some(libc::EBADF) => call(device()?),
            Some(libc::ENOTTY | libc::EINVAL) if device()? != tried => call(device()?),
            _ => Err(error),
        }
    }
    let known = DEVICE.load(Relaxed);
    call(known).or_else(|error| retry(known, error, call))
}

#[inline]
fn by_value(command: u32, argument: u32) -> Result<()> {
    // SAFETY: These commands take a number, and write nothing.
    unsafe { raw(command, argument.into()) }.map(drop)
}

fn by_pointer<T>(command: u32, argument: &T) -> Result<u32> {
    // SAFETY: Each caller's argument holds only pointers that it made from `&mut`.
    unsafe { raw(command, from_ref(argument) as u64) }
}

/// Enters the kernel and comes back.
#[inline]
pub fn null_call() -> Result<()> {
    by_value(LITMUS_NULL_CALL, 0)
}

/// The cycle counter that overhead records use.
pub fn cycles() -> Result<u64> {
    let mut cycles = 0u64;
    // SAFETY: The kernel writes one `u64`.
    unsafe { raw(LITMUS_NULL_CALL, from_mut(&mut cycles) as u64) }?;
    Ok(cycles)
}

/// Sets the parameters of a thread that is not real-time.
pub fn set_params(tid: i32, params: &litmus_task_params) -> Result<()> {
    let args = litmus_params_args {
        tid,
        params: from_ref(params) as u64,
        ..Default::default()
    };
    by_pointer(LITMUS_SET_TASK_PARAMS, &args).map(drop)
}

/// Ends the job, and returns when the next one runs.
pub fn complete_job() -> Result<()> {
    by_value(LITMUS_COMPLETE_JOB, 0)
}

/// Releases the task's successors. The job ends when the thread next sleeps.
pub fn end_job() -> Result<()> {
    by_value(FRAP_END_JOB, 0)
}

/// Begins the next job, unless waking has.
pub fn start_job() -> Result<()> {
    by_value(FRAP_START_JOB, 0)
}

/// Waits for [`release_tasks`].
pub fn wait_for_release() -> Result<()> {
    by_value(LITMUS_WAIT_FOR_RELEASE, 0)
}

/// Releases every waiting thread at its phase after `start`, a time from [`now`](crate::clock::now), and counts them.
pub fn release_tasks(start: Duration) -> Result<u32> {
    by_pointer(LITMUS_RELEASE_TASKS, &nanoseconds(start))
}

/// Like [`open_lock`], for a type whose locks belong to a processor.
pub fn open_lock_on(namespace: BorrowedFd<'_>, lock_type: i32, id: u32, cpu: i32) -> Result<u32> {
    let args = litmus_open_args {
        fd: namespace.as_raw_fd(),
        lock_type,
        id,
        config: &raw const cpu as u64,
        ..Default::default()
    };
    by_pointer(LITMUS_OPEN_LOCK, &args)
}

/// Returns a descriptor of this thread for the lock that the file and `id` name.
pub fn open_lock(namespace: BorrowedFd<'_>, lock_type: i32, id: u32) -> Result<u32> {
    let args = litmus_open_args {
        fd: namespace.as_raw_fd(),
        lock_type,
        id,
        ..Default::default()
    };
    by_pointer(LITMUS_OPEN_LOCK, &args)
}

/// Unlocks, if the lock is held, and closes the descriptor.
pub fn close_lock(descriptor: u32) -> Result<()> {
    by_value(LITMUS_CLOSE_LOCK, descriptor)
}

/// Spins until the lock is held. It is held after `EOWNERDEAD` too.
#[inline]
pub fn lock(descriptor: u32) -> Result<()> {
    by_value(LITMUS_LOCK, descriptor)
}

/// Frees the lock.
#[inline]
pub fn unlock(descriptor: u32) -> Result<()> {
    by_value(LITMUS_UNLOCK, descriptor)
}

/// Makes the calling thread its system's task of this index, and returns in the task's first job.
pub fn begin_task(index: u32) -> Result<()> {
    by_value(FRAP_BEGIN_TASK, index)
}

/// Has the members of the calling thread's system killed when this thread exits, except those in its
/// own process.
pub fn supervise() -> Result<()> {
    by_value(FRAP_SUPERVISE, 0)
}

/// Like [`lock`], for the system's lock with this id. No signal ends the wait.
#[inline]
pub fn lock_named(id: u32) -> Result<()> {
    by_value(FRAP_LOCK_NAMED, id)
}

/// Like [`lock_named`], but `EBUSY` in place of waiting.
pub fn try_lock_named(id: u32) -> Result<()> {
    by_value(FRAP_TRYLOCK_NAMED, id)
}

/// Like [`lock_named`], but `ETIMEDOUT` at `until`, a time from [`now`](crate::clock::now), or sooner if the holder sleeps.
pub fn lock_named_until(id: u32, until: Duration) -> Result<()> {
    let args = frap_timed_lock {
        lock_id: id,
        unused: 0,
        until: nanoseconds(until),
    };
    by_pointer(FRAP_TIMEDLOCK_NAMED, &args).map(drop)
}

/// Frees the system's lock with this id.
#[inline]
pub fn unlock_named(id: u32) -> Result<()> {
    by_value(FRAP_UNLOCK_NAMED, id)
}

/// Maps a part of the control device, for reading and writing.
pub fn map(offset: u64, size: usize, flags: libc::c_int) -> Result<NonNull<libc::c_void>> {
    let (access, device) = (libc::PROT_READ | libc::PROT_WRITE, device()?);
    // SAFETY: A new mapping at an address of the kernel's choice changes no memory.
    let start = unsafe { libc::mmap(null_mut(), size, access, flags, device, offset as i64) };
    let start = NonNull::new(start).filter(|start| start.as_ptr() != libc::MAP_FAILED);
    start.ok_or_else(Error::last_os_error)
}

/// Repeats a call that a signal handler cut short.
#[inline]
pub fn uninterrupted(call: impl Fn() -> Result<()>) -> Result<()> {
    loop {
        match call() {
            Err(error) if error.raw_os_error() == Some(libc::EINTR) => {}
            result => return result,
        }
    }
}

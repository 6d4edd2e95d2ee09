//! The kernel's calls, one function each, with its error numbers unexplained.
//!
//! [`RealTime`](crate::RealTime) and [`Lock`](crate::Lock) are easier to use correctly.

use crate::uapi::*;
use std::fs::File;
use std::io::{Error, Result};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::ptr::{NonNull, from_mut, from_ref, null_mut};
use std::sync::OnceLock;
use std::time::Duration;

static DEVICE: OnceLock<File> = OnceLock::new();

/// The control device. Calls act on the calling thread, so one open file serves the process.
#[inline]
pub fn device() -> Result<RawFd> {
    DEVICE
        .get()
        .map_or_else(open_device, |it| Ok(it.as_raw_fd()))
}

#[cold]
fn open_device() -> Result<RawFd> {
    let path = String::from_utf8_lossy(&LITMUS_CTRL_DEVICE[..LITMUS_CTRL_DEVICE.len() - 1]);
    let device = File::options().read(true).write(true).open(&*path)?;
    Ok(DEVICE.get_or_init(|| device).as_raw_fd())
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
    checked(unsafe { libc::ioctl(device()?, command as _, argument) })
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

fn params_args(tid: i32, params: u64) -> litmus_params_args {
    litmus_params_args {
        tid,
        params,
        ..Default::default()
    }
}

/// Sets the parameters of a thread that is not real-time.
pub fn set_params(tid: i32, params: &litmus_task_params) -> Result<()> {
    let args = params_args(tid, from_ref(params) as u64);
    by_pointer(LITMUS_SET_TASK_PARAMS, &args).map(drop)
}

/// A thread's parameters; all zero if they were never set.
pub fn params(tid: i32) -> Result<litmus_task_params> {
    let mut params = litmus_task_params::default();
    let args = params_args(tid, from_mut(&mut params) as u64);
    by_pointer(LITMUS_GET_TASK_PARAMS, &args)?;
    Ok(params)
}

/// Ends the job, and returns when the next one runs.
pub fn complete_job() -> Result<()> {
    by_value(LITMUS_COMPLETE_JOB, 0)
}

/// Like [`complete_job`], for a job that is one non-preemptive section, which ends with it.
pub fn complete_non_preemptive_job() -> Result<()> {
    by_value(FRAP_COMPLETE_NON_PREEMPTIVE, 0)
}

/// Completes jobs until the current one has this number.
pub fn wait_for_job(number: u32) -> Result<()> {
    by_value(LITMUS_WAIT_FOR_JOB, number)
}

/// Waits for [`release_tasks`].
pub fn wait_for_release() -> Result<()> {
    by_value(LITMUS_WAIT_FOR_RELEASE, 0)
}

/// Releases every waiting thread at its phase after `start`, a time from [`now`], and counts them.
pub fn release_tasks(start: Duration) -> Result<u32> {
    by_pointer(LITMUS_RELEASE_TASKS, &nanoseconds(start))
}

/// The budget that the job has used, and what it has left.
pub fn budget() -> Result<(Duration, Duration)> {
    let (mut used, mut left) = (0u64, 0u64);
    let args = litmus_budget_args {
        used: from_mut(&mut used) as u64,
        left: from_mut(&mut left) as u64,
        unused: 0,
    };
    by_pointer(LITMUS_GET_BUDGET, &args)?;
    Ok((Duration::from_nanos(used), Duration::from_nanos(left)))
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

/// Like [`lock`], for the system's lock with this id. No signal ends the wait.
#[inline]
pub fn lock_named(id: u32) -> Result<()> {
    by_value(FRAP_LOCK_NAMED, id)
}

/// Like [`lock_named`], but `EBUSY` in place of waiting.
pub fn try_lock_named(id: u32) -> Result<()> {
    by_value(FRAP_TRYLOCK_NAMED, id)
}

/// Like [`lock_named`], but `ETIMEDOUT` at `until`, a time from [`now`], or sooner if the holder sleeps.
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
pub(crate) fn map(offset: u64, size: usize, flags: libc::c_int) -> Result<NonNull<libc::c_void>> {
    let (access, device) = (libc::PROT_READ | libc::PROT_WRITE, device()?);
    // SAFETY: A new mapping at an address of the kernel's choice changes no memory.
    let start = unsafe { libc::mmap(null_mut(), size, access, flags, device, offset as i64) };
    let start = NonNull::new(start).filter(|start| start.as_ptr() != libc::MAP_FAILED);
    start.ok_or_else(Error::last_os_error)
}

/// Puts a thread under the real-time policy, or back under Linux's normal one.
pub fn set_real_time(tid: i32, real_time: bool) -> Result<()> {
    let policy = match real_time {
        true => LITMUS_POLICY as i32,
        false => libc::SCHED_OTHER,
    };
    let param = libc::sched_param { sched_priority: 0 };
    // SAFETY: `param` is valid for the call.
    checked(unsafe { libc::sched_setscheduler(tid, policy, &param) }).map(drop)
}

/// Lets a thread run on one processor only.
pub fn pin(tid: i32, cpu: u32) -> Result<()> {
    let mut mask = [0u64; 16];
    let word = mask.get_mut(cpu as usize / 64);
    *word.ok_or(Error::from_raw_os_error(libc::EINVAL))? = 1 << (cpu % 64);
    // SAFETY: The size is the mask's.
    checked(unsafe { libc::sched_setaffinity(tid, size_of_val(&mask), mask.as_ptr().cast()) })
        .map(drop)
}

/// Keeps all of the process in memory, now and later, so that no job waits for a page.
pub fn lock_memory() -> Result<()> {
    // `mlockall` leaves out the page from which the clock is read, and Linux maps that on first use.
    now();
    // SAFETY: No memory is changed.
    checked(unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE) }).map(drop)
}

/// Repeats a call that a signal handler cut short.
#[inline]
pub(crate) fn uninterrupted(call: impl Fn() -> Result<()>) -> Result<()> {
    loop {
        match call() {
            Err(error) if error.raw_os_error() == Some(libc::EINTR) => {}
            result => return result,
        }
    }
}

/// The calling thread's id.
pub fn tid() -> i32 {
    // SAFETY: It has no arguments and cannot fail.
    unsafe { libc::gettid() }
}

/// `CLOCK_MONOTONIC`, the clock of releases and traces.
pub fn now() -> Duration {
    read_clock(libc::CLOCK_MONOTONIC)
}

/// The processor time that the calling thread has had.
pub fn thread_time() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID)
}

fn read_clock(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is writable. Both clocks always exist.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// A time as the kernel takes it. It saturates at 292 years, beyond which times compare as past.
pub fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().min(i64::MAX as u128) as u64
}

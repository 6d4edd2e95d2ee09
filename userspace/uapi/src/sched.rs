//! Linux's own calls that make a thread real-time: its policy, its processor and its memory.

use crate::bindings::LITMUS_POLICY;
use crate::clock::now;
use crate::ioctl::checked;
use std::io::{Error, Result};

/// Puts a thread under the real-time policy, or back under Linux's normal one.
pub fn set_real_time(tid: i32, real_time: bool) -> Result<()> {
    let policy = if real_time {
        LITMUS_POLICY as i32
    } else {
        libc::SCHED_OTHER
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

/// The online processors on which the calling thread may run.
pub fn allowed_cpus() -> Result<Vec<usize>> {
    let mut mask = [0u64; 16];
    // SAFETY: The size is the mask's.
    checked(unsafe { libc::sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr().cast()) })?;
    let is_allowed = |cpu: &usize| mask[cpu / 64] >> (cpu % 64) & 1 != 0;
    Ok((0..64 * mask.len()).filter(is_allowed).collect())
}

/// Keeps all of the process in memory, now and later, so that no job waits for a page.
pub fn lock_memory() -> Result<()> {
    // `mlockall` leaves out the page from which the clock is read, and Linux maps that on first use.
    now();
    // SAFETY: No memory is changed.
    checked(unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE) }).map(drop)
}

/// The calling thread's id.
pub fn tid() -> i32 {
    // SAFETY: It has no arguments and cannot fail.
    unsafe { libc::gettid() }
}

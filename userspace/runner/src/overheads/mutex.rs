//! POSIX's real-time mutexes, to compare with.

use std::io::{Error, Result};
use std::mem::MaybeUninit;

const THREAD_PRIORITY: i32 = 10;
const CEILING: i32 = 20;

unsafe extern "C" {
    fn pthread_mutexattr_setprioceiling(attr: *mut libc::pthread_mutexattr_t, ceiling: i32) -> i32;
}

fn checked(errno: i32) -> Result<()> {
    match errno {
        0 => Ok(()),
        _ => Err(Error::from_raw_os_error(errno)),
    }
}

/// Puts the calling thread under `SCHED_FIFO`, below the mutexes' ceiling.
pub(super) fn enter_fifo() -> Result<()> {
    let param = libc::sched_param {
        sched_priority: THREAD_PRIORITY,
    };
    // SAFETY: `param` is valid for the call.
    checked(unsafe { libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &param) })
}

pub(super) struct Mutex(Box<MaybeUninit<libc::pthread_mutex_t>>);

impl Mutex {
    /// `protocol` is a `PTHREAD_PRIO_` value.
    pub(super) fn new(protocol: i32) -> Result<Self> {
        let mut attributes = MaybeUninit::uninit();
        let (attributes, mut mutex) = (attributes.as_mut_ptr(), Box::new_uninit());
        // SAFETY: Each object is initialised before it is used. Neither owns anything in glibc or musl.
        unsafe {
            checked(libc::pthread_mutexattr_init(attributes))?;
            checked(libc::pthread_mutexattr_setprotocol(attributes, protocol))?;
            checked(pthread_mutexattr_setprioceiling(attributes, CEILING))?;
            checked(libc::pthread_mutex_init(mutex.as_mut_ptr(), attributes))?;
        }
        Ok(Self(mutex))
    }

    pub(super) fn lock_and_unlock(&mut self) -> Result<()> {
        // SAFETY: The mutex is initialised, boxed, and unlocked by its holder.
        unsafe {
            checked(libc::pthread_mutex_lock(self.0.as_mut_ptr()))?;
            checked(libc::pthread_mutex_unlock(self.0.as_mut_ptr()))
        }
    }
}

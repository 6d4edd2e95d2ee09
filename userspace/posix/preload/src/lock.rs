//! The C library's locks, behind one set of calls.

use crate::glibc::{Condition, Mutex, ReadWriteLock, Semaphore, errno};
use crate::real;
use crate::time::Until;
use frap_posix::{Call, Due};
use frap_uapi::clock::now;
use libc::c_int;
use std::ptr::from_ref;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A lock, as the program asks for it. Only the way that a semaphore is used shows whether it is one.
#[derive(Clone, Copy)]
pub(crate) enum Lock<'a> {
    /// A pthread mutex, or a C11 one, which glibc makes alike.
    Mutex(&'a Mutex),
    Spin(&'a AtomicU32),
    Read(&'a ReadWriteLock),
    Write(&'a ReadWriteLock),
    Semaphore(&'a Semaphore),
}

/// How long a thread will wait for a lock.
#[derive(Clone, Copy)]
pub(crate) enum Timeout<'a> {
    Never,
    Immediate,
    At(Until<'a>),
}

fn errno_of(result: c_int) -> c_int {
    match (result, errno()) {
        (0, _) => 0,
        (_, libc::EAGAIN) => libc::EBUSY,
        (_, errno) => errno,
    }
}

impl<'a> Lock<'a> {
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        match self {
            Self::Mutex(mutex) => mutex.address(),
            Self::Spin(lock) => from_ref(lock).addr(),
            Self::Read(lock) | Self::Write(lock) => from_ref(lock).addr(),
            Self::Semaphore(semaphore) => from_ref(semaphore).addr(),
        }
    }

    pub(crate) fn kind(self) -> Call {
        match self {
            Self::Mutex(_) => Call::Mutex,
            Self::Spin(_) => Call::SpinLock,
            Self::Read(_) | Self::Write(_) => Call::ReadWriteLock,
            Self::Semaphore(_) => Call::Semaphore,
        }
    }

    #[inline(always)]
    pub(crate) fn mutex(self) -> Option<&'a Mutex> {
        let Self::Mutex(mutex) = self else {
            return None;
        };
        Some(mutex)
    }

    /// The one kind that a FRAP lock can stand in for alone. The holder of any other takes the C
    /// library's lock too.
    #[inline(always)]
    pub(crate) fn private_mutex(self) -> Option<&'a Mutex> {
        self.mutex().filter(|mutex| !mutex.is_shared())
    }

    /// Whether another process may be using it. A spin lock does not say.
    pub(crate) fn may_be_shared(self) -> bool {
        match self {
            Self::Mutex(mutex) => mutex.is_shared(),
            Self::Spin(_) => true,
            Self::Read(lock) | Self::Write(lock) => lock.is_shared.load(Relaxed) != 0,
            Self::Semaphore(semaphore) => semaphore.is_shared.load(Relaxed) != 0,
        }
    }

    /// Gives 0 or an error number, as a mutex's calls do.
    #[inline]
    pub(crate) fn take_in_libc(self, timeout: Timeout<'_>) -> c_int {
        use Timeout::*;
        // SAFETY: The program vouches for the lock.
        unsafe {
            match (self, timeout) {
                (Self::Mutex(mutex), Never) => real::pthread_mutex_lock(mutex),
                (Self::Mutex(mutex), Immediate) => real::pthread_mutex_trylock(mutex),
                (Self::Mutex(mutex), At(Until(clock, time))) => {
                    real::pthread_mutex_clocklock(mutex, clock, time)
                }
                (Self::Spin(lock), Immediate) => real::pthread_spin_trylock(lock),
                (Self::Spin(lock), Never | At(_)) => real::pthread_spin_lock(lock),
                (Self::Read(lock), Never) => real::pthread_rwlock_rdlock(lock),
                (Self::Read(lock), Immediate) => real::pthread_rwlock_tryrdlock(lock),
                (Self::Read(lock), At(Until(clock, time))) => {
                    real::pthread_rwlock_clockrdlock(lock, clock, time)
                }
                (Self::Write(lock), Never) => real::pthread_rwlock_wrlock(lock),
                (Self::Write(lock), Immediate) => real::pthread_rwlock_trywrlock(lock),
                (Self::Write(lock), At(Until(clock, time))) => {
                    real::pthread_rwlock_clockwrlock(lock, clock, time)
                }
                (Self::Semaphore(semaphore), Never) => errno_of(real::sem_wait(semaphore)),
                (Self::Semaphore(semaphore), Immediate) => errno_of(real::sem_trywait(semaphore)),
                (Self::Semaphore(semaphore), At(Until(clock, time))) => {
                    errno_of(real::sem_clockwait(semaphore, clock, time))
                }
            }
        }
    }

    /// The next holder may destroy the lock at once, so nothing may read it after this.
    #[inline]
    pub(crate) fn free_in_libc(self) -> c_int {
        // SAFETY: The program vouches for the lock.
        unsafe {
            match self {
                Self::Mutex(mutex) => real::pthread_mutex_unlock(mutex),
                Self::Spin(lock) => real::pthread_spin_unlock(lock),
                Self::Read(lock) | Self::Write(lock) => real::pthread_rwlock_unlock(lock),
                Self::Semaphore(semaphore) => errno_of(real::sem_post(semaphore)),
            }
        }
    }
}

impl Timeout<'_> {
    pub(crate) fn is_immediate(self) -> bool {
        matches!(self, Self::Immediate)
    }

    pub(crate) fn due(self) -> Option<Due> {
        let Self::At(until) = self else {
            return None;
        };
        until.due()
    }

    /// What a call for a lock that is held gives now, unless it goes on waiting.
    pub(crate) fn refusal(self) -> Option<c_int> {
        match self {
            Self::Never => None,
            Self::Immediate => Some(libc::EBUSY),
            Self::At(until) => match until.monotonic() {
                Some(time) => (now() >= time).then_some(libc::ETIMEDOUT),
                None => Some(libc::EINVAL),
            },
        }
    }
}

pub(crate) fn wait_in_libc(
    condition: &Condition,
    mutex: &Mutex,
    until: Option<Until<'_>>,
) -> c_int {
    // SAFETY: The program vouches for both.
    unsafe {
        match until {
            None => real::pthread_cond_wait(condition, mutex),
            Some(Until(clock, time)) => real::pthread_cond_clockwait(condition, mutex, clock, time),
        }
    }
}

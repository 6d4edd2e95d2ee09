//! The times that a program gives, on the monotonic clock.

use crate::glibc::{Condition, Mutex};
use crate::real;
use frap_posix::Sleep;
use frap_uapi::clock::{nanoseconds, now};
use libc::{c_int, clockid_t, timespec};
use std::time::Duration;

const WALL_CLOCKS: [clockid_t; 4] = [
    libc::CLOCK_MONOTONIC,
    libc::CLOCK_REALTIME,
    libc::CLOCK_BOOTTIME,
    libc::CLOCK_TAI,
];

fn duration(time: &timespec) -> Option<Duration> {
    let fraction = u32::try_from(time.tv_nsec)
        .ok()
        .filter(|&nanoseconds| nanoseconds < 1_000_000_000)?;
    Some(
        u64::try_from(time.tv_sec)
            .map_or(Duration::ZERO, |seconds| Duration::new(seconds, fraction)),
    )
}

/// A time on any clock.
#[derive(Clone, Copy)]
pub(crate) struct Until<'a>(pub(crate) clockid_t, pub(crate) &'a timespec);

impl Until<'_> {
    /// The same moment on the monotonic clock, or a little later. `None` if it is not valid.
    pub(crate) fn monotonic(self) -> Option<Duration> {
        let Self(clock, time) = self;
        let time = duration(time).filter(|_| WALL_CLOCKS.contains(&clock))?;
        if clock == libc::CLOCK_MONOTONIC {
            return Some(time);
        }
        let mut reading = timespec {
            tv_sec: 0,
            tv_nsec: 0,
        };
        // SAFETY: `reading` is writable.
        unsafe { libc::clock_gettime(clock, &mut reading) };
        Some(
            now()
                .saturating_add(time)
                .saturating_sub(duration(&reading)?),
        )
    }

    pub(crate) fn as_sleep(self) -> Option<Sleep> {
        Some(Sleep::new(nanoseconds(self.monotonic()?), None))
    }
}

pub(crate) fn sleep_for(length: Duration) -> Sleep {
    Sleep::new(
        nanoseconds(now().saturating_add(length)),
        Some(nanoseconds(length)),
    )
}

pub(crate) fn sleep_of(clock: clockid_t, length: &timespec) -> Option<Sleep> {
    duration(length)
        .filter(|_| WALL_CLOCKS.contains(&clock))
        .map(sleep_for)
}

/// How long a thread will wait for a mutex.
#[derive(Clone, Copy)]
pub(crate) enum Patience<'a> {
    Wait,
    Try,
    Until(Until<'a>),
}

impl Patience<'_> {
    #[inline]
    pub(crate) fn lock_in_libc(self, mutex: &Mutex) -> c_int {
        // SAFETY: The program vouches for the mutex.
        unsafe {
            match self {
                Self::Wait => real::pthread_mutex_lock(mutex),
                Self::Try => real::pthread_mutex_trylock(mutex),
                Self::Until(Until(clock, time)) => {
                    real::pthread_mutex_clocklock(mutex, clock, time)
                }
            }
        }
    }

    /// What a call for a mutex that is held gives now, unless it goes on waiting.
    pub(crate) fn refusal(self) -> Option<c_int> {
        match self {
            Self::Wait => None,
            Self::Try => Some(libc::EBUSY),
            Self::Until(until) => match until.monotonic() {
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

/// Lets a thread that is waited for run. Like a lock call, it is no cancellation point.
pub(crate) fn nap() {
    let length = timespec {
        tv_sec: 0,
        tv_nsec: 100_000,
    };
    // SAFETY: The kernel only reads `length`.
    unsafe { libc::syscall(libc::SYS_nanosleep, &raw const length, 0usize) };
}

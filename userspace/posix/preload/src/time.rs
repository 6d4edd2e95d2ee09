//! The times that a program gives, on the monotonic clock.

use crate::real;
use frap_posix::{Due, Policy};
use frap_uapi::clock::{nanoseconds, now};
use libc::{clockid_t, timespec};
use std::time::Duration;

const WALL_CLOCKS: [clockid_t; 4] = [
    libc::CLOCK_MONOTONIC,
    libc::CLOCK_REALTIME,
    libc::CLOCK_BOOTTIME,
    libc::CLOCK_TAI,
];

pub(crate) fn duration(time: &timespec) -> Option<Duration> {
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

    pub(crate) fn due(self) -> Option<Due> {
        self.monotonic().map(due_at)
    }
}

pub(crate) fn due_at(time: Duration) -> Due {
    Due {
        time: nanoseconds(time),
        length: None,
    }
}

pub(crate) fn due_in(length: Duration) -> Due {
    Due {
        time: nanoseconds(now().saturating_add(length)),
        length: Some(nanoseconds(length)),
    }
}

pub(crate) fn due_on(clock: clockid_t, length: &timespec) -> Option<Due> {
    duration(length)
        .filter(|_| WALL_CLOCKS.contains(&clock))
        .map(due_in)
}

/// When the next period begins under `SCHED_DEADLINE`, if one began at `start`.
pub(crate) fn next_period(start: Duration, policy: &Policy) -> Duration {
    let period = policy.period.max(policy.deadline).max(1);
    let periods = nanoseconds(now().saturating_sub(start)) / period + 1;
    start.saturating_add(Duration::from_nanos(periods.saturating_mul(period)))
}

/// Lets a thread that is waited for run.
pub(crate) fn nap() {
    let length = timespec {
        tv_sec: 0,
        tv_nsec: 100_000,
    };
    // SAFETY: The kernel only reads `length`.
    unsafe {
        real::system_call(
            libc::SYS_nanosleep,
            [(&raw const length).expose_provenance()],
        )
    };
}

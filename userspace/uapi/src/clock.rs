//! The clocks that releases, budgets and traces use.

use std::time::Duration;

/// `CLOCK_MONOTONIC`, the clock of releases and traces.
#[inline]
pub fn now() -> Duration {
    read_clock(libc::CLOCK_MONOTONIC)
}

/// The processor time that the calling thread has had.
#[inline]
pub fn thread_time() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID)
}

#[inline]
fn read_clock(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is writable. Both clocks always exist.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Sleeps until this time on the monotonic clock, or until a signal is handled.
pub fn sleep_until(time: Duration) {
    let time = libc::timespec {
        tv_sec: time.as_secs() as i64,
        tv_nsec: time.subsec_nanos().into(),
    };
    // SAFETY: `time` is valid, and an absolute sleep writes nothing back.
    unsafe {
        libc::clock_nanosleep(
            libc::CLOCK_MONOTONIC,
            libc::TIMER_ABSTIME,
            &time,
            std::ptr::null_mut(),
        )
    };
}

/// A time as the kernel takes it. It saturates at 292 years, beyond which times compare as past.
#[inline]
pub fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().min(i64::MAX as u128) as u64
}

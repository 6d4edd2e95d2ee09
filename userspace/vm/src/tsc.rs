//! The frequency of the host's time-stamp counter, which an emulated CPU passes through.
//!
//! The guest's own calibration assumes that it is never paused. On a busy host it is, and its
//! clock can come out several times too fast.

use std::thread;
use std::time::{Duration, Instant};

pub(crate) fn host_khz() -> Option<u64> {
    let (start, first) = sample()?;
    thread::sleep(Duration::from_millis(20));
    let (end, last) = sample()?;
    let ticks = u128::from(last.checked_sub(first)?);
    (ticks * 1_000_000)
        .checked_div((end - start).as_nanos())?
        .try_into()
        .ok()
}

/// The time and the counter together: of several tries, the one that was interrupted least.
fn sample() -> Option<(Instant, u64)> {
    let attempt = |_| {
        let before = Instant::now();
        let ticks = counter()?;
        Some((before.elapsed(), (before, ticks)))
    };
    (0..8).filter_map(attempt).min().map(|(_, sample)| sample)
}

#[cfg(target_arch = "x86_64")]
fn counter() -> Option<u64> {
    // SAFETY: every x86-64 processor has this instruction, and it touches no memory.
    Some(unsafe { std::arch::x86_64::_rdtsc() })
}

#[cfg(not(target_arch = "x86_64"))]
fn counter() -> Option<u64> {
    None
}

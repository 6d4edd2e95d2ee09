//! Spending time, and checking it.

use super::ms;
use frap_uapi::clock;
use std::thread;
use std::time::Duration;

/// More than the kernel needs to react, on the virtual clock.
pub const SLACK: Duration = Duration::from_micros(400);

#[track_caller]
pub fn assert_about(time: Duration, expected: Duration) {
    assert!(
        time.abs_diff(expected) <= SLACK,
        "{time:?} is not about {expected:?}"
    );
}

pub fn spin_while(mut condition: impl FnMut() -> bool) {
    while condition() {
        frap_uapi::arch::pause();
    }
}

/// Executes for this long.
pub fn burn(length: Duration) {
    let end = clock::thread_time() + length;
    spin_while(|| clock::thread_time() < end);
}

pub fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(ms(1));
    }
}

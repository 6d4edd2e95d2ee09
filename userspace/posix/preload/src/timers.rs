//! The program's timers, which give a wait for a descriptor or a signal its due time.
//!
//! Linux tells only when a timer next expires. A thread that is late needs the expiry that it has yet
//! to be told of, so that is kept here.

use crate::time::{Until, due_at, duration};
use frap_posix::Due;
use frap_uapi::arch::thread_pointer;
use frap_uapi::clock::{nanoseconds, now};
use libc::{c_int, clockid_t, itimerspec};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64, AtomicUsize};
use std::time::Duration;

/// A wait for any further timer is taken to be one for an event.
const MOST: usize = 256;
const DISARMED: u64 = 0;

#[derive(Clone, Copy)]
pub(crate) enum Id {
    Descriptor(c_int),
    Posix(usize),
    /// That of `setitimer`.
    Alarm,
}

impl Id {
    /// It is never 0.
    fn key(self) -> u64 {
        match self {
            Self::Descriptor(descriptor) => u64::from(descriptor as u32) << 2 | 1,
            Self::Posix(id) => (id as u64) << 2 | 2,
            Self::Alarm => 3,
        }
    }
}

pub(crate) struct Timer {
    key: AtomicU64,
    clock: AtomicI32,
    /// The signal that it sends, if any, and the id of the only thread that gets it, if any.
    signal: AtomicI32,
    target: AtomicI32,
    /// The pointer of the thread that last read its descriptor.
    reader: AtomicUsize,
    next: AtomicU64,
    interval: AtomicU64,
}

// SAFETY: It holds only numbers.
static TIMERS: [Timer; MOST] = unsafe { std::mem::zeroed() };
static USED: AtomicUsize = AtomicUsize::new(0);

fn all() -> impl Iterator<Item = &'static Timer> {
    TIMERS.iter().take(USED.load(Relaxed))
}

pub(crate) fn find(id: Id) -> Option<&'static Timer> {
    all().find(|timer| timer.key.load(Relaxed) == id.key())
}

pub(crate) fn create(id: Id, clock: clockid_t, signal: c_int, target: c_int) {
    delete(id);
    let is_taken = |timer: &Timer| {
        timer
            .key
            .compare_exchange(0, id.key(), Relaxed, Relaxed)
            .is_ok()
    };
    if let Some(index) = TIMERS.iter().position(is_taken) {
        let timer = &TIMERS[index];
        timer.clock.store(clock, Relaxed);
        timer.signal.store(signal, Relaxed);
        timer.target.store(target, Relaxed);
        USED.fetch_max(index + 1, Relaxed);
    }
}

pub(crate) fn delete(id: Id) {
    if let Some(timer) = find(id) {
        timer.next.store(DISARMED, Relaxed);
        timer.reader.store(0, Relaxed);
        timer.key.store(0, Relaxed);
    }
}

/// When the first timer expires whose descriptor this thread reads, which is taken to be among any
/// that it polls.
pub(crate) fn first_of_thread() -> Option<Due> {
    let own = all().filter(|timer| timer.reader.load(Relaxed) == thread_pointer());
    own.filter_map(Timer::due).min_by_key(|due| due.time)
}

/// The timers that can send this thread a signal which `is_awaited`.
pub(crate) fn that_signal(
    is_awaited: impl Fn(c_int) -> bool,
) -> impl Iterator<Item = &'static Timer> {
    all().filter(move |timer| {
        let (signal, target) = (timer.signal.load(Relaxed), timer.target.load(Relaxed));
        signal != 0 && is_awaited(signal) && (target == 0 || target == frap_uapi::sched::tid())
    })
}

impl Timer {
    /// This comes before the program's call, so that a time from now is never later than Linux's.
    pub(crate) fn set(&self, is_absolute: bool, times: &itimerspec) {
        let first = match duration(&times.it_value).filter(|first| !first.is_zero()) {
            Some(_) if is_absolute => Until(self.clock.load(Relaxed), &times.it_value).monotonic(),
            first => first.map(|length| now().saturating_add(length)),
        };
        self.next
            .store(first.map_or(DISARMED, nanoseconds), Relaxed);
        self.interval
            .store(duration(&times.it_interval).map_or(0, nanoseconds), Relaxed);
    }

    pub(crate) fn due(&self) -> Option<Due> {
        let next = self.next.load(Relaxed);
        (next != DISARMED).then(|| due_at(Duration::from_nanos(next)))
    }

    /// This thread has read so many expiries from its descriptor.
    pub(crate) fn was_read(&self, expiries: u64) {
        self.reader.store(thread_pointer(), Relaxed);
        self.skip(expiries);
    }

    /// One signal stands for all of its expiries so far.
    pub(crate) fn catch_up(&self) {
        if let Some(late) = nanoseconds(now()).checked_sub(self.next.load(Relaxed)) {
            self.skip(late.checked_div(self.interval.load(Relaxed)).unwrap_or(0) + 1);
        }
    }

    fn skip(&self, expiries: u64) {
        let next = match (self.next.load(Relaxed), self.interval.load(Relaxed)) {
            (DISARMED, _) | (_, 0) => DISARMED,
            (next, interval) => next.saturating_add(interval.saturating_mul(expiries)),
        };
        self.next.store(next, Relaxed);
    }
}

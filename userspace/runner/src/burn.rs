//! Using up processor time.

use crate::pacer::{idle, pauses};
use frap_uapi::clock::{now, thread_time};
use std::time::Duration;

/// Burns time by the thread's own clock, never by counting loops, which emulation would distort.
///
/// A stated execution time is an upper limit, so each burn stops a poll early, and what it overshoots
/// all the same is taken from the next.
#[derive(Debug)]
pub struct Burner {
    stop_at: Duration,
    overshoot: Duration,
    pause: bool,
}

impl Burner {
    /// No burn goes on past `stop_at`, a time on the monotonic clock.
    pub fn until(stop_at: Duration) -> Self {
        Self {
            stop_at,
            overshoot: Duration::ZERO,
            pause: pauses(),
        }
    }

    /// Whether the time to stop has come.
    pub fn is_over(&self) -> bool {
        now() >= self.stop_at
    }

    /// Forgets the overshoot, which is the last job's.
    pub fn begin_job(&mut self) {
        self.overshoot = Duration::ZERO;
    }

    /// Does the workload's own bookkeeping, and takes its time from the next burn.
    pub fn as_part_of_job<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let start = thread_time();
        // A job of steps too short to burn would otherwise never give the other processors a turn.
        std::hint::spin_loop();
        let result = work();
        self.overshoot += thread_time().saturating_sub(start);
        result
    }

    /// Executes for about `length`.
    pub fn burn(&mut self, length: Duration) {
        let repaid = self.overshoot.min(length);
        self.overshoot -= repaid;
        if repaid == length {
            return;
        }
        let mut last = thread_time();
        let end = last.saturating_add(length - repaid);
        while !self.is_over() {
            idle(self.pause);
            let time = thread_time();
            let poll = time.saturating_sub(std::mem::replace(&mut last, time));
            if time + poll >= end {
                self.overshoot += time.saturating_sub(end);
                return;
            }
        }
    }
}

//! The first reading: which threads are real-time, and which of those are periodic.

use crate::period::{SleepTimes, Timing};
use crate::replay::{Step, ThreadId};
use frap_model::{Duration, Instant};
use frap_posix::{ForeignLock, Scheduling, is_real_time};
use frap_trace::Progress;
use std::collections::BTreeSet;

/// What one thread was seen to be.
#[derive(Clone, Debug, Default)]
pub(crate) struct ThreadProfile {
    pub(crate) name: String,
    /// The last that was real-time, or else the last.
    pub(crate) scheduling: Scheduling,
    /// Whether any look at it found it real-time, and whether the last one did.
    was_real_time: bool,
    is_real_time: bool,
    /// Whether it was real-time for long enough to count: to its end, or in the scans of `/proc`.
    pub(crate) stayed_real_time: bool,
    sleep_times: SleepTimes,
    pub(crate) waits: u64,
    sleeps_so_far: u64,
    /// The jobs that slept for anything but their period or a mutex.
    pub(crate) jobs_that_slept: u64,
    /// The other locks that its jobs use, and those that it has used since its last sleep. The latter
    /// may turn out to belong to its ending.
    pub(crate) foreign_locks: BTreeSet<ForeignLock>,
    latest_foreign_locks: BTreeSet<ForeignLock>,
    has_ended: bool,
    /// When its last two sleeps were to end, on the monotonic clock.
    last_dues: [u64; 2],
}

pub(crate) type Threads = std::collections::BTreeMap<ThreadId, ThreadProfile>;

impl ThreadProfile {
    pub(crate) fn take(&mut self, step: Step, holds_a_mutex: bool) {
        match step {
            Step::Scheduled(scheduling) => {
                let name = scheduling
                    .name
                    .split(|&byte| byte == 0)
                    .next()
                    .unwrap_or_default();
                self.name = String::from_utf8_lossy(name).into_owned();
                let real_time =
                    is_real_time(scheduling.policy) || scheduling.policy == libc::SCHED_DEADLINE;
                if real_time || !self.was_real_time {
                    self.scheduling = scheduling;
                }
                self.was_real_time |= real_time;
                self.is_real_time = real_time;
            }
            Step::Ended => {
                self.stayed_real_time |= self.is_real_time;
                self.has_ended = true;
            }
            Step::Asks(kind) if self.waits > 0 => _ = self.latest_foreign_locks.insert(kind),
            Step::Waits { sleep, sleeps, .. } => {
                self.foreign_locks.append(&mut self.latest_foreign_locks);
                self.last_dues = [self.last_dues[1], sleep.due];
                let more =
                    sleeps.saturating_sub(std::mem::replace(&mut self.sleeps_so_far, sleeps));
                self.jobs_that_slept += u64::from(self.waits > 0 && more > 1);
                self.waits += 1;
                if !holds_a_mutex {
                    self.sleep_times.add(sleep);
                }
            }
            _ => {}
        }
    }

    /// How far a periodic thread had got in a measurement that lasted for these times.
    pub(crate) fn progress(&self, times: std::ops::Range<u64>) -> Progress {
        let [earlier, last] = self.last_dues;
        let last_job = if last <= times.end { last } else { earlier };
        Progress::of_thread(
            self.waits.saturating_sub((!self.has_ended).into()),
            Duration::from_ns(self.sleep_times.longest_gap()),
            Instant::from_ns(last_job.saturating_sub(times.start)),
        )
    }

    /// `None` for an ordinary thread, and the reason for a real-time one that does not fit the model.
    pub(crate) fn timing(&self) -> Option<Result<Timing, String>> {
        if self.waits == 0 && !self.stayed_real_time {
            return None;
        }
        if self.scheduling.policy == libc::SCHED_DEADLINE {
            return Some(Err(
                "it runs under SCHED_DEADLINE, which has no fixed priority".to_owned(),
            ));
        }
        Some(self.sleep_times.timing().and_then(|timing| {
            if self.jobs_that_slept * 2 > self.waits {
                Err(
                    "most of its jobs also sleep in mid-job, for input, output or another thread"
                        .to_owned(),
                )
            } else {
                Ok(timing)
            }
        }))
    }
}

//! The first reading: which threads are real-time, and which of those are periodic.

use super::replay::{Step, ThreadId};
use super::rhythm::{Rhythm, Timing};
use frap_board::{Standing, is_real_time};

/// A program may try a policy and go back, which one look at it could catch.
const FEWEST_SIGHTINGS: u32 = 2;

/// What one thread was seen to be.
#[derive(Clone, Debug, Default)]
pub(super) struct Habits {
    pub(super) name: String,
    /// The last that was real-time, or else the last.
    pub(super) standing: Standing,
    sightings: u32,
    rhythm: Rhythm,
    pub(super) waits: u64,
    sleeps_so_far: u64,
    /// The jobs that slept for anything but their period or a mutex.
    pub(super) jobs_that_slept: u64,
}

pub(super) type Threads = std::collections::BTreeMap<ThreadId, Habits>;

impl Habits {
    pub(super) fn take(&mut self, step: Step, holds_a_mutex: bool) {
        match step {
            Step::Stands(standing) => {
                let name = standing
                    .name
                    .split(|&byte| byte == 0)
                    .next()
                    .unwrap_or_default();
                self.name = String::from_utf8_lossy(name).into_owned();
                let real_time =
                    is_real_time(standing.policy) || standing.policy == libc::SCHED_DEADLINE;
                if real_time || self.sightings == 0 {
                    self.standing = standing;
                }
                self.sightings += u32::from(real_time);
            }
            Step::Waits { sleep, sleeps, .. } => {
                let more =
                    sleeps.saturating_sub(std::mem::replace(&mut self.sleeps_so_far, sleeps));
                self.jobs_that_slept += u64::from(self.waits > 0 && more > 1);
                self.waits += 1;
                if !holds_a_mutex {
                    self.rhythm.add(sleep);
                }
            }
            _ => {}
        }
    }

    /// `None` for an ordinary thread, and the reason for a real-time one that does not fit the model.
    pub(super) fn timing(&self) -> Option<Result<Timing, String>> {
        if self.waits == 0 && self.sightings < FEWEST_SIGHTINGS {
            return None;
        }
        if self.standing.policy == libc::SCHED_DEADLINE {
            return Some(Err(
                "it runs under SCHED_DEADLINE, which has no fixed priority".to_owned(),
            ));
        }
        Some(self.rhythm.timing().and_then(|timing| {
            match self.jobs_that_slept * 2 > self.waits {
                true => Err(
                    "most of its jobs also sleep in mid-job, for input, output or another thread"
                        .to_owned(),
                ),
                false => Ok(timing),
            }
        }))
    }
}

//! The first reading: each thread's scheduling and waits, and the calls that may have ended those.

use crate::step::{Step, ThreadId, Wait};
use frap_posix::{Channel, Policy, Scheduling, is_real_time};
use std::collections::BTreeMap;

/// A thread that is real-time for fewer sleeps than this, and not for long, has only tried the policy.
const FEWEST_SLEEPS: usize = 3;

/// A call that may have ended another thread's wait.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WakeUp {
    pub(crate) thread: ThreadId,
    pub(crate) time: u64,
    pub(crate) channel: Channel,
}

/// What one thread was seen to be, and to do.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline {
    pub(crate) name: String,
    /// The last that was real-time, or else the last.
    scheduling: Scheduling,
    /// How often each real-time policy was seen, in the order of the last sightings. A look from outside
    /// may find the thread raised to a mutex's ceiling.
    policies: Vec<(Policy, u32)>,
    is_real_time: bool,
    /// Whether it was real-time for long enough to count: to its end, or in the scans of `/proc`.
    pub(crate) stayed_real_time: bool,
    pub(crate) has_ended: bool,
    /// Those that it made under a real-time policy.
    pub(crate) waits: Vec<Wait>,
    ordinals: u64,
    /// The waits that it is in, since a signal handler may wait too. An ordinary one is `None`.
    open: Vec<Option<usize>>,
}

pub(crate) type Timelines = BTreeMap<ThreadId, Timeline>;

impl Timeline {
    pub(crate) fn take(&mut self, step: Step) {
        match step {
            Step::Scheduled(scheduling) => self.schedule(scheduling),
            Step::Ended => {
                self.stayed_real_time |= self.is_real_time;
                self.has_ended = true;
            }
            Step::Waits { wait, real_time } => {
                self.open.push(real_time.then_some(self.waits.len()));
                self.waits.extend(real_time.then_some(Wait {
                    ordinal: self.ordinals,
                    ..wait
                }));
                self.ordinals += 1;
            }
            Step::Returned { time, sleeps } => {
                if let Some(index) = self.open.pop().flatten() {
                    (self.waits[index].end, self.waits[index].sleeps) = (Some(time), sleeps);
                }
            }
            _ => {}
        }
    }

    fn schedule(&mut self, scheduling: Scheduling) {
        let name = scheduling
            .name
            .split(|&byte| byte == 0)
            .next()
            .unwrap_or_default();
        self.name = String::from_utf8_lossy(name).into_owned();
        self.is_real_time = is_real_time(scheduling.policy.number);
        if self.is_real_time || self.policies.is_empty() {
            self.scheduling = scheduling;
        }
        if self.is_real_time {
            let known = self
                .policies
                .iter()
                .position(|&(policy, _)| policy == scheduling.policy);
            let sightings = known.map_or(0, |index| self.policies.remove(index).1);
            self.policies
                .push((scheduling.policy, sightings.saturating_add(1)));
        }
    }

    /// Its processor, if it may use only one.
    pub(crate) fn cpu(&self) -> Option<usize> {
        self.scheduling.cpu.map(|cpu| cpu as usize)
    }

    pub(crate) fn policy(&self) -> Policy {
        let usual = self
            .policies
            .iter()
            .max_by_key(|&&(_, sightings)| sightings);
        usual.map_or(self.scheduling.policy, |&(policy, _)| policy)
    }

    /// Whether it needs a bound.
    pub(crate) fn is_real_time(&self) -> bool {
        self.stayed_real_time
            || self
                .waits
                .iter()
                .filter(|wait| wait.slept())
                .nth(FEWEST_SLEEPS - 1)
                .is_some()
    }
}

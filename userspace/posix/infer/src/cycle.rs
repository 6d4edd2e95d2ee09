//! A real-time thread's loop: its jobs, when they come, and how they sleep.

use crate::period::{self, Pace, Timing, three_digits};
use crate::separator::{Separation, separate};
use crate::step::ThreadId;
use crate::timeline::Timeline;
use frap_model::{Duration, Instant};
use frap_trace::Progress;
use std::collections::BTreeMap;
use std::ops::Range;

/// A job does a little less work in a run, where nothing measures it.
const SHARE_OF_WORK_IN_A_RUN: f64 = 0.98;

/// A thread that has made so many calls that can wait, and shows no loop, would not in a longer time.
const WAITS_OF_A_BUSY_THREAD: usize = 500;

/// One job. Times are nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job {
    /// The ordinal of the wait before it.
    pub(crate) after_wait: u64,
    /// When it was due, as far as its own thread shows, and when that thread ran again.
    pub(crate) due: u64,
    pub(crate) start: u64,
    /// `None` for the last, which may hold the thread's ending.
    pub(crate) end: Option<u64>,
    pub(crate) slept_before: bool,
    pub(crate) waker: Option<(ThreadId, u64)>,
}

pub(crate) struct Cycle {
    pub(crate) separation: Separation,
    pub(crate) jobs: Vec<Job>,
    /// The ordinal of the wait that ends the last whole job.
    pub(crate) last_wait: u64,
    pub(crate) timing: Timing,
    /// The longest that a job slept, in nanoseconds, and the most waits in which one could.
    pub(crate) suspension: u64,
    pub(crate) suspensions: u32,
    /// How many jobs slept in no call that the library saw.
    pub(crate) unexplained: u64,
}

pub(crate) type Cycles = BTreeMap<ThreadId, Cycle>;

impl Cycle {
    /// The thread's loop, or why it has none. A period of events is shortened by `margin`.
    pub(crate) fn of(
        timeline: &Timeline,
        margin: f64,
        is_task: impl Fn(ThreadId) -> bool,
    ) -> Result<Self, &'static str> {
        const TOO_FEW: &str =
            "it waited too few times to show a loop; a longer --duration may help";
        let has_waited = timeline
            .waits
            .iter()
            .any(|wait| wait.slept() || wait.end.is_none());
        let reason = if has_waited && timeline.waits.len() < WAITS_OF_A_BUSY_THREAD {
            TOO_FEW
        } else {
            "it goes on without sleeping in a call of the C library, or is always too late to"
        };
        let mut cycle = Self {
            separation: separate(&timeline.waits, is_task).ok_or(reason)?,
            jobs: Vec::new(),
            last_wait: 0,
            timing: Timing::every(0),
            suspension: 0,
            suspensions: 0,
            unexplained: 0,
        };
        let least_work = cycle.find_jobs(timeline).ok_or(TOO_FEW)?;
        let policy = timeline.policy();
        let yields = cycle
            .separation
            .separators
            .iter()
            .all(|site| site.0 == frap_posix::Call::Yield);
        cycle.timing = match cycle.separation.pace {
            Some(_) if yields => Timing::every(policy.period.max(policy.deadline)),
            Some(Pace::Exact(timing) | Pace::Steady(timing)) => timing,
            Some(Pace::Pause(length)) => {
                let work = (least_work as f64 * SHARE_OF_WORK_IN_A_RUN) as u64;
                Timing::every(three_digits(length.saturating_add(work)).max(length))
            }
            None => {
                // The first event may come out of turn, as the program starts.
                let mut dates: Vec<_> = cycle.jobs.iter().skip(1).map(|job| job.due).collect();
                dates.sort_unstable();
                period::sporadic(&dates, margin).ok_or(TOO_FEW)?
            }
        };
        Ok(cycle)
    }

    /// Gives the least processor time of a whole job, if there was one.
    fn find_jobs(&mut self, timeline: &Timeline) -> Option<u64> {
        let (separators, is_timed) = (&self.separation.separators, self.separation.pace.is_some());
        let waits = timeline
            .waits
            .iter()
            .skip_while(|wait| !(wait.slept() && separators.contains(&wait.site)));
        let (mut least_work, mut slept, mut before) = (None, (0u64, 0u32), None);
        // A wait that is cut short and taken up again is one wait.
        let mut is_cut_short = false;
        for wait in waits {
            if !separators.contains(&wait.site) {
                if self.separation.suspensions.contains(&wait.site) {
                    slept = (
                        slept.0.saturating_add(wait.asleep()),
                        slept.1.saturating_add(wait.pieces()),
                    );
                }
                continue;
            }
            if !is_cut_short {
                if let Some(((own, unexplained), job)) = before
                    .replace((wait.own, wait.unexplained))
                    .zip(self.jobs.last_mut())
                {
                    job.end = Some(wait.start);
                    least_work = Some(
                        wait.own
                            .saturating_sub(own)
                            .min(least_work.unwrap_or(u64::MAX)),
                    );
                    self.unexplained += u64::from(wait.unexplained > unexplained);
                    (self.suspension, self.suspensions) =
                        (self.suspension.max(slept.0), self.suspensions.max(slept.1));
                }
                self.last_wait = wait.ordinal;
            }
            // The first wait may have to fetch its own code.
            let again = wait.sleeps_after_event().filter(|_| !self.jobs.is_empty());
            slept = again.unwrap_or_default();
            is_cut_short =
                wait.end.is_none() || is_timed && wait.due.is_some() && !wait.timed_out();
            if let Some((start, ready)) = wait.end.zip(wait.ready()).filter(|_| !is_cut_short) {
                self.jobs.push(Job {
                    after_wait: self.last_wait,
                    due: wait
                        .due
                        .filter(|_| is_timed)
                        .map_or(ready, |due| due.time.min(start)),
                    start,
                    end: None,
                    slept_before: wait.slept(),
                    waker: wait.waker,
                });
            }
        }
        least_work
    }

    pub(crate) fn is_on_event(&self) -> bool {
        self.separation.pace.is_none()
    }

    /// Whether a job comes in every period, as a chain that polls its input needs.
    pub(crate) fn is_periodic(&self) -> bool {
        matches!(self.separation.pace, Some(Pace::Exact(_)))
    }

    pub(crate) fn whole_jobs(&self) -> impl Iterator<Item = &Job> {
        self.jobs.iter().filter(|job| job.end.is_some())
    }

    /// How far the thread had got in a measurement that lasted for these times.
    pub(crate) fn progress(&self, has_ended: bool, times: Range<u64>) -> Progress {
        // The first gap and the last may be set apart.
        let gaps = self.jobs.windows(2).skip(1).rev().skip(1);
        let longest_gap = gaps
            .map(|pair| pair[1].due.saturating_sub(pair[0].due))
            .max();
        let last_job = self
            .jobs
            .iter()
            .map(|job| job.due)
            .rfind(|&due| due <= times.end);
        Progress::of_thread(
            if has_ended {
                self.jobs.len()
            } else {
                self.whole_jobs().count()
            } as u64,
            Duration::from_ns(longest_gap.unwrap_or(0)),
            Instant::from_ns(last_job.unwrap_or(0).saturating_sub(times.start)),
        )
    }
}

#[cfg(test)]
mod tests {
    use frap_posix::{Call, Channel, Due};

    use super::*;
    use crate::step::Wait;

    const MS: u64 = 1_000_000;
    const TASK: ThreadId = 1;
    const ORDINARY: ThreadId = 2;

    /// A sleep from `start` to `end`, which `waker` ends, or else its due time.
    fn wait(call: Call, start: u64, end: u64, waker: Option<ThreadId>) -> Wait {
        Wait {
            due: waker.is_none().then_some(Due {
                time: end,
                length: None,
            }),
            end: Some(end),
            sleeps: 1,
            waker: waker.map(|thread| (thread, end)),
            ..Wait::new((call, Some(0)), Channel::Unknown, start / 10, start)
        }
    }

    /// The loop of a thread that makes these waits in every 10 ms.
    fn cycle<const N: usize>(waits: impl Fn(u64) -> [Wait; N]) -> Cycle {
        let mut timeline = Timeline::default();
        let all = (0..20).flat_map(|round| waits(round * 10 * MS));
        timeline.waits = (0..)
            .zip(all)
            .map(|(ordinal, wait)| Wait { ordinal, ..wait })
            .collect();
        Cycle::of(&timeline, 0.25, |thread| thread == TASK).unwrap()
    }

    #[test]
    fn a_wait_for_a_time_gives_its_period_and_one_for_an_event_a_shorter_one() {
        let timed = cycle(|at| [wait(Call::Condition, at + MS, at + 10 * MS, None)]);
        assert!(timed.is_periodic() && timed.timing == Timing::every(10 * MS));
        let woken = cycle(|at| [wait(Call::Condition, at + MS, at + 10 * MS, Some(ORDINARY))]);
        assert!(woken.is_on_event() && woken.timing == Timing::every(8 * MS));
    }

    #[test]
    fn a_sleep_between_an_event_and_the_return_of_its_wait_is_a_suspension() {
        let with = |call, waker, sleeps| {
            let found = cycle(|at| {
                [Wait {
                    end: Some(at + 10 * MS + 30_000),
                    sleeps,
                    ..wait(call, at + MS, at + 10 * MS, waker)
                }]
            });
            (found.suspension, found.suspensions)
        };
        assert_eq!(with(Call::Timer, None, 1), (0, 0));
        assert_eq!(with(Call::Timer, None, 2), (30_000, 1));
        assert_eq!(with(Call::Read, Some(ORDINARY), 3), (30_000, 2));
        assert_eq!(with(Call::Condition, Some(ORDINARY), 2), (0, 0));
    }

    #[test]
    fn a_periodic_job_may_wait_for_input_but_not_for_a_task_or_a_lock() {
        let with = |call, waker| {
            let found = cycle(|at| {
                [
                    wait(call, at + MS, at + 3 * MS, Some(waker)),
                    wait(Call::Sleep, at + 4 * MS, at + 10 * MS, None),
                ]
            });
            assert_eq!(found.timing, Timing::every(10 * MS));
            (found.suspension, found.separation.unbounded)
        };
        assert_eq!(with(Call::Read, ORDINARY), (2 * MS, vec![]));
        assert_eq!(with(Call::Read, TASK), (0, vec![(Call::Read, Some(TASK))]));
        assert_eq!(
            with(Call::Futex, ORDINARY),
            (0, vec![(Call::Futex, Some(ORDINARY))])
        );
    }

    #[test]
    fn a_thread_with_no_period_gets_a_job_after_each_wait_for_a_task() {
        let found = cycle(|at| {
            [
                wait(Call::Semaphore, at + MS, at + 3 * MS, Some(TASK)),
                wait(Call::Poll, at + 4 * MS, at + 10 * MS, Some(ORDINARY)),
            ]
        });
        assert!(found.separation.is_split && found.separation.unbounded.is_empty());
        assert_eq!(found.jobs.len(), 40);
    }

    #[test]
    fn a_sleep_that_a_signal_parts_in_two_ends_one_job() {
        let found = cycle(|at| {
            let whole = wait(Call::Sleep, at + MS, at + 10 * MS, None);
            let cut = Wait {
                end: Some(at + 5 * MS),
                ..whole
            };
            let idle = Wait {
                sleeps: 0,
                end: Some(at + MS),
                ..wait(Call::Write, at + MS, 0, None)
            };
            [if at == 50 * MS { cut } else { idle }, whole]
        });
        assert_eq!(
            (found.jobs.len(), found.timing),
            (20, Timing::every(10 * MS))
        );
    }
}

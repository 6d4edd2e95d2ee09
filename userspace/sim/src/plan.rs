//! The steps of one job: its critical sections and sleeps, spread over its execution time by a seed.

use frap_model::{Duration, LockId, NonPreemptive, Section, Task};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A stretch of a job. No step is empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Execute for this long without a lock.
    Compute(Duration),
    /// Take a lock, execute, and unlock.
    Hold {
        /// The lock.
        lock: LockId,
        /// How long to execute while holding it.
        length: Duration,
        /// Whether the step is left out if the lock is not free.
        tries: bool,
    },
    /// Sleep for this long. It is never a job's last step.
    Sleep(Duration),
}

/// Where in a job its requests lie.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Spread {
    Even,
    AtStart,
    AtEnd,
}

impl Spread {
    pub(crate) fn any(random: &mut ChaCha8Rng) -> Self {
        let spreads = [Self::Even, Self::Even, Self::AtStart, Self::AtEnd];
        *spreads.choose(random).expect("there are spreads")
    }
}

/// The steps of one job: each of its task's critical sections and sleeps, in a random order and at
/// uniformly random points of its `wcet`. They add up to exactly [`Task::execution`] and its `suspension`.
///
/// If the task has non-preemptive stretches, each run of computing starts with one, which
/// [`JobSteps::is_in_stretch`] tells.
///
/// ```
/// use frap_model::{Description, Duration, Request, Resource, System, TaskDescription};
/// use frap_sim::{JobSteps, Step};
///
/// let ms = Duration::from_ms;
/// let system = System::new(Description {
///     resources: vec![Resource::new("map", ms(1))],
///     tasks: vec![TaskDescription {
///         requests: vec![Request::new("map", 3)],
///         ..TaskDescription::new("planner", ms(5), ms(50))
///     }],
///     ..Description::default()
/// })?;
/// let steps = JobSteps::new(&system.tasks()[0], 7, 0);
/// assert_eq!(steps.filter(|step| matches!(step, Step::Hold { .. })).count(), 3);
/// # Ok::<(), frap_model::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct JobSteps {
    random: ChaCha8Rng,
    /// What is left of the job.
    compute: Duration,
    sections: Vec<Section>,
    sleep: Duration,
    sleeps: u64,
    /// The locks that the task only tries.
    tries: Vec<LockId>,
    spread: Spread,
    request_is_next: bool,
    /// The longest non-preemptive stretch.
    stretch: Duration,
    /// If the last step was a stretch, the computing that follows it before the next request.
    after_stretch: Option<Duration>,
}

impl Iterator for JobSteps {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        if let Some(rest) = self.after_stretch.take().filter(|rest| !rest.is_zero()) {
            return Some(Step::Compute(rest));
        }
        let requests = self.requests_left();
        if !std::mem::replace(&mut self.request_is_next, true) {
            // A job that woke with nothing left to do would need its processor for no time at all.
            let after_sleep = Duration::from_ns((self.sleeps > 0).into());
            let gap = self
                .gap_before_first_of(requests + self.sleeps)
                .min(self.compute - after_sleep);
            self.compute -= gap;
            let stretch = gap.min(self.stretch);
            if !stretch.is_zero() {
                self.after_stretch = Some(gap - stretch);
                return Some(Step::Compute(stretch));
            }
            if !gap.is_zero() {
                return Some(Step::Compute(gap));
            }
        }
        self.request_is_next = false;
        let mut pick = self.random.random_range(0..(requests + self.sleeps).max(1));
        let is_last_work = requests == 1 && self.compute.is_zero();
        if self.sleeps > 0 && (pick >= requests || is_last_work) && !self.is_finished() {
            return Some(Step::Sleep(self.next_sleep()));
        }
        for used in &mut self.sections {
            match pick.checked_sub(used.count.into()) {
                Some(rest) => pick = rest,
                None => {
                    used.count -= 1;
                    let Section { lock, length, .. } = *used;
                    let tries = self.tries.contains(&lock);
                    return Some(Step::Hold {
                        lock,
                        length,
                        tries,
                    });
                }
            }
        }
        None
    }
}

impl JobSteps {
    /// Job number `job` of `task`. Give each task a seed of its own. Only this call allocates; the
    /// steps are drawn as they are needed.
    pub fn new(task: &Task, seed: u64, job: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(job);
        Self {
            random,
            compute: task.wcet,
            sections: task.sections.clone(),
            sleep: task.suspension,
            sleeps: task.suspension.as_ns().min(task.suspensions.into()),
            tries: task
                .uses
                .iter()
                .filter(|used| used.only_tries)
                .map(|used| used.lock)
                .collect(),
            spread: Spread::Even,
            request_is_next: false,
            stretch: match task.non_preemptive {
                NonPreemptive::Stretch(stretch) => stretch,
                NonPreemptive::Never | NonPreemptive::WholeJob => Duration::ZERO,
            },
            after_stretch: None,
        }
    }

    /// Whether the step last returned is a [non-preemptive stretch](NonPreemptive::Stretch).
    pub fn is_in_stretch(&self) -> bool {
        self.after_stretch.is_some()
    }

    pub(crate) fn spread(self, spread: Spread) -> Self {
        Self { spread, ..self }
    }

    /// The job with each part cut to a random share of its worst case.
    pub(crate) fn shortened(mut self) -> Self {
        let lengths = self.sections.iter_mut().map(|used| &mut used.length);
        let sleep = (self.sleeps > 0).then_some(&mut self.sleep);
        for length in lengths.chain([&mut self.compute]).chain(sleep) {
            let full = length.as_ns();
            *length = Duration::from_ns(self.random.random_range(full.min(1)..=full));
        }
        self.sleeps = self.sleeps.min(self.sleep.as_ns());
        self
    }

    pub(crate) fn requests_left(&self) -> u64 {
        self.sections.iter().map(|used| u64::from(used.count)).sum()
    }

    /// Whether the step last returned is the job's last.
    pub(crate) fn is_finished(&self) -> bool {
        (self.compute + self.after_stretch.unwrap_or_default()).is_zero()
            && self.requests_left() == 0
    }

    /// Drops the computing that is not yet part of a step.
    pub(crate) fn skip_computing(&mut self) {
        self.compute = Duration::ZERO;
    }

    /// Takes the longest request for `lock` out of turn, if one is left, and returns its length.
    ///
    /// `unspent` is the rest of the step that it interrupts. That is done later, unless this was
    /// the last request: then the job ends early, out of the way of others.
    pub(crate) fn hasten(&mut self, lock: LockId, unspent: Duration) -> Option<Duration> {
        let left = (self.sections.iter_mut()).filter(|used| used.lock == lock && used.count > 0);
        let used = left.max_by_key(|used| used.length)?;
        used.count -= 1;
        let length = used.length;
        self.compute = match self.requests_left() {
            0 => Duration::ZERO,
            _ => self.compute + unspent,
        };
        self.request_is_next = false;
        Some(length)
    }

    /// A random share of the sleep that is left, or all of it for the last piece.
    fn next_sleep(&mut self) -> Duration {
        let (left, pieces) = (self.sleep.as_ns(), self.sleeps);
        let most = (2 * (left / pieces)).min(left - (pieces - 1));
        let length = if pieces == 1 {
            left
        } else {
            self.random.random_range(1..=most)
        };
        (self.sleep, self.sleeps) = (Duration::from_ns(left - length), pieces - 1);
        Duration::from_ns(length)
    }

    fn gap_before_first_of(&mut self, requests: u64) -> Duration {
        match self.spread {
            _ if requests == 0 => self.compute,
            Spread::AtEnd => self.compute,
            Spread::AtStart => Duration::ZERO,
            Spread::Even => {
                // The least of so many uniform points.
                let share = 1.0 - self.random.random::<f64>().powf(1.0 / requests as f64);
                Duration::from_ns((self.compute.as_ns() as f64 * share) as u64).min(self.compute)
            }
        }
    }
}

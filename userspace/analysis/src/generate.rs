//! Random systems, drawn as in the paper's experiments.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rand::seq::index;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use frap_model::limits::{MAX_COUNT, MAX_PROCESSORS, MAX_RESOURCES, MAX_TASKS, MAX_TIME};
use frap_model::{Description, Duration, ModelError, Request, Resource, System, TaskDescription};

const US: u64 = 1_000;
const MS: u64 = 1_000_000;
/// Tries to fit sections into tasks, beyond one for each task and resource, before a new draw.
const SPARE_TRIES: usize = 1000;

/// The parameters of random systems. The default is the paper's.
///
/// ```
/// use frap_analysis::Generator;
///
/// let system = Generator::default().system(1, 0)?;
/// assert_eq!((system.processors(), system.tasks().len()), (12, 60));
/// # Ok::<(), frap_analysis::GenerateError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    /// M.
    pub processors: usize,
    /// N, on average.
    pub tasks_per_processor: usize,
    /// K; by default as many as processors.
    pub resources: Option<usize>,
    /// A: a job requests a resource that it uses from once to this often.
    pub max_count: u32,
    /// L: critical sections are uniform over the whole microseconds of this range.
    pub length: RangeInclusive<Duration>,
    /// Periods are distinct, and log-uniform over the whole milliseconds of this range.
    pub period: RangeInclusive<Duration>,
    /// rsf: the share of tasks that use resources.
    pub sharing: f64,
    /// The mean utilisation of a task.
    pub task_utilisation: f64,
}

/// Why no system can be drawn.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GenerateError {
    /// A parameter is out of range.
    #[error("{parameter} must be {allowed}")]
    Parameter {
        /// The parameter, in words.
        parameter: &'static str,
        /// What it may be.
        allowed: String,
    },
    /// Every draw had to be discarded.
    #[error("no system was found in which {0}")]
    Unlikely(&'static str),
    /// The system drawn is beyond the model's limits.
    #[error(transparent)]
    Model(#[from] ModelError),
}

impl Default for Generator {
    fn default() -> Self {
        Self {
            processors: 12,
            tasks_per_processor: 5,
            resources: None,
            max_count: 5,
            length: Duration::from_us(1)..=Duration::from_us(100),
            period: Duration::from_ms(1)..=Duration::from_ms(1000),
            sharing: 0.4,
            task_utilisation: 0.1,
        }
    }
}

impl Generator {
    /// Small, contended systems with critical sections of 1 to 2 ms, for runs under emulation.
    pub fn millisecond(processors: usize) -> Self {
        Self {
            processors,
            tasks_per_processor: 3,
            resources: Some(2),
            max_count: 3,
            length: Duration::from_ms(1)..=Duration::from_ms(2),
            period: Duration::from_ms(10)..=Duration::from_ms(200),
            sharing: 0.7,
            task_utilisation: 0.13,
        }
    }

    /// System number `index` of the sequence `seed`; it depends on no other index.
    ///
    /// Its description has processors and priorities, and no spin priorities.
    pub fn system(&self, seed: u64, index: u64) -> Result<System, GenerateError> {
        self.check()?;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(index);
        let resources: Vec<Resource> = (1..=self.resources.unwrap_or(self.processors))
            .map(|n| {
                let length = Duration::from_us(rng.random_range(whole(&self.length, US)));
                Resource::new(format!("r{n}"), length)
            })
            .collect();
        let tasks = loop {
            let drawn = self
                .tasks(&mut rng)
                .and_then(|tasks| self.share(tasks, &resources, &mut rng));
            match drawn {
                Ok(tasks) => break tasks,
                Err(missed) if self.has_drawn_too_much(&rng) => {
                    return Err(GenerateError::Unlikely(missed));
                }
                Err(_) => {}
            }
        };
        let mut system = System::new(Description {
            processors: Some(self.processors),
            resources,
            tasks,
            ..Description::default()
        })?;
        let defaults = system.tasks().iter().map(|task| (task.cpu, task.priority));
        let (cpus, priorities): (Vec<_>, Vec<_>) = defaults.unzip();
        system.move_to(&cpus, &priorities);
        Ok(system)
    }

    fn task_count(&self) -> usize {
        self.processors.saturating_mul(self.tasks_per_processor)
    }

    /// Whether so many random numbers are used up that the parameters must be impossible.
    fn has_drawn_too_much(&self, rng: &ChaCha8Rng) -> bool {
        let pairs = self.task_count() * self.resources.unwrap_or(self.processors);
        rng.get_word_pos() > 5_000_000 + 50 * pairs as u128
    }

    fn check(&self) -> Result<(), GenerateError> {
        let require = |holds: bool, parameter, allowed: &dyn Fn() -> String| {
            if holds {
                Ok(())
            } else {
                Err(GenerateError::Parameter {
                    parameter,
                    allowed: allowed(),
                })
            }
        };
        let count = |value: usize, parameter, limit: usize| {
            require((1..=limit).contains(&value), parameter, &|| {
                format!("from 1 to {limit}")
            })
        };
        let range = |range: &RangeInclusive<Duration>, unit, needed, parameter, what: &str| {
            let (low, high) = whole(range, unit).into_inner();
            let enough = low > 0 && low.saturating_add(needed - 1) <= high;
            require(enough && *range.end() <= MAX_TIME, parameter, &|| {
                format!("above zero and within 100 days, and hold at least {needed} {what}")
            })
        };
        count(self.processors, "the number of processors", MAX_PROCESSORS)?;
        count(self.task_count(), "the number of tasks", MAX_TASKS)?;
        count(
            self.resources.unwrap_or(1),
            "the number of resources",
            MAX_RESOURCES,
        )?;
        count(
            self.max_count as usize,
            "the most requests for a resource",
            MAX_COUNT as usize,
        )?;
        range(
            &self.length,
            US,
            1,
            "the range of section lengths",
            "whole microsecond",
        )?;
        let distinct = "whole milliseconds, one for each task";
        range(
            &self.period,
            MS,
            self.task_count() as u64,
            "the range of periods",
            distinct,
        )?;
        require(
            (0.0..=1.0).contains(&self.sharing),
            "the sharing factor",
            &|| "from 0 to 1".into(),
        )?;
        let utilisation = self.task_utilisation > 0.0 && self.task_utilisation < 1.0;
        require(utilisation, "the utilisation of a task", &|| {
            "above 0 and under 1".into()
        })
    }

    /// Tasks by rising period, with utilisations from UUniFast, or why they are discarded.
    fn tasks(&self, rng: &mut ChaCha8Rng) -> Result<Vec<TaskDescription>, &'static str> {
        let count = self.task_count();
        let (low, high) = whole(&self.period, MS).into_inner();
        let logarithms = (low as f64).ln()..((high + 1) as f64).ln();
        let mut periods = BTreeSet::new();
        while periods.len() < count {
            periods.insert((rng.random_range(logarithms.clone()).exp() as u64).clamp(low, high));
        }
        let mut left = self.task_utilisation * count as f64;
        let task = |(n, period_ms): (usize, u64)| {
            let rest = match count - 1 - n {
                0 => 0.0,
                others => left * rng.random::<f64>().powf(1.0 / others as f64),
            };
            let utilisation = std::mem::replace(&mut left, rest) - rest;
            let execution = Duration::from_us((utilisation * (period_ms * 1000) as f64) as u64);
            if utilisation > 1.0 {
                Err("every task's utilisation is at most 1; lower the utilisation")
            } else if execution.is_zero() {
                Err("every task runs for a microsecond; raise the utilisation or the periods")
            } else {
                Ok(TaskDescription::new(
                    format!("t{}", n + 1),
                    execution,
                    Duration::from_ms(period_ms),
                ))
            }
        };
        periods.into_iter().enumerate().map(task).collect()
    }

    /// Turns part of some tasks' execution into critical sections.
    fn share(
        &self,
        mut tasks: Vec<TaskDescription>,
        resources: &[Resource],
        rng: &mut ChaCha8Rng,
    ) -> Result<Vec<TaskDescription>, &'static str> {
        let sharers = (self.sharing * tasks.len() as f64).round() as usize;
        let mut others: Vec<usize> = (0..tasks.len()).collect();
        for _ in 0..SPARE_TRIES + tasks.len() * resources.len() {
            if tasks.len() - others.len() == sharers {
                return Ok(tasks);
            }
            let picked = rng.random_range(0..others.len());
            let how_many = rng.random_range(1..=resources.len());
            let mut uses: Vec<_> = (index::sample(rng, resources.len(), how_many).into_iter())
                .map(|resource| (resource, rng.random_range(1..=self.max_count)))
                .collect();
            let held = uses
                .iter()
                .map(|&(resource, count)| resources[resource].length * count.into());
            let (held, task) = (held.sum(), &mut tasks[others[picked]]);
            if held <= task.wcet {
                uses.sort_unstable();
                task.wcet -= held;
                task.requests = (uses.into_iter())
                    .map(|(resource, count)| Request::new(&resources[resource].name, count))
                    .collect();
                others.swap_remove(picked);
            } else if self.has_drawn_too_much(rng) {
                break;
            }
        }
        Err("enough tasks have room for their critical sections; make those shorter or fewer")
    }
}

/// The multiples of `unit` nanoseconds in a range, in that unit.
fn whole(range: &RangeInclusive<Duration>, unit: u64) -> RangeInclusive<u64> {
    range.start().as_ns().div_ceil(unit)..=range.end().as_ns() / unit
}

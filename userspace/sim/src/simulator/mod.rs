//! The simulator: an ideal machine, with no overheads, driven from event to event.

mod adversary;
mod cancelling;
mod interrupts;
mod machine;
mod persistent;
mod releases;
mod runtime;
mod slots;

use frap_model::Duration;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use cancelling::Cancelling;
use frap_model::PreemptedWaiter;
use frap_trace::{Event, Guarantee, Judgement, check};
use machine::Machine;
use persistent::Persistent;
use runtime::Runtime;
use slots::Slots;

/// When jobs are released, and where in them their requests lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Releases {
    /// Every period from the task's offset, at full length, as on the kernel.
    Periodic,
    /// Sporadic, with some jobs shorter than their worst case.
    Random,
    /// Arranged, as the schedule unfolds, to delay one task at a time as long as possible.
    Adversarial,
}

/// What to simulate.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// These follow one another in one trace, each starting from an idle system.
    pub releases: Vec<Releases>,
    /// For how long periodic or random jobs are released; by default until each task has had
    /// twenty periods, or their share of `max_events` is used.
    pub duration: Option<Duration>,
    /// How many adversarial attempts each task faces; by default fifty, or as many as their share
    /// of `max_events` allows.
    pub attempts: Option<u32>,
    /// The same seed gives the same trace.
    pub seed: u64,
    /// Each kind of releases stops once it has made its share of so many events and interrupts.
    pub max_events: usize,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            releases: vec![Releases::Periodic, Releases::Random, Releases::Adversarial],
            duration: None,
            attempts: None,
            seed: 0,
            max_events: 3_000_000,
        }
    }
}

/// A simulated schedule and its verdict.
#[derive(Clone, Debug)]
pub struct Simulation {
    /// What the checker found, with no tolerance.
    pub judgement: Judgement,
    /// The trace.
    pub events: Vec<Event>,
    /// Whether [`Scenario::max_events`], or the end of the clock, cut the scenario short.
    pub cut_short: bool,
}

/// The system is larger than the kernel's queues, which the simulator runs on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the system has {found} {what}, and the protocol's queues take at most {limit}")]
pub struct TooLarge {
    what: &'static str,
    found: usize,
    limit: usize,
}

/// Simulates the guarantee's system under its protocol, and checks the schedule against the guarantee.
///
/// The protocol must [admit](frap_model::Protocol::admit) the system. Interrupts and
/// non-preemptive stretches take their time, but leave no events. A background task has a job
/// whenever it takes its locks.
///
/// # Errors
///
/// If there are more processors, or tasks on one, than the kernel could run.
pub fn simulate(guarantee: &Guarantee, scenario: &Scenario) -> Result<Simulation, TooLarge> {
    let (system, slots) = (guarantee.system, Slots::new(guarantee, scenario.seed)?);
    let runtime: Box<dyn Runtime> = match guarantee.preempted_waiter() {
        PreemptedWaiter::Cancelled => Box::new(Cancelling::new(system, slots)),
        kept @ (PreemptedWaiter::Helped | PreemptedWaiter::Boosted) => {
            Box::new(Persistent::new(system, slots, kept))
        }
    };
    let mut machine = Machine::new(guarantee.system, runtime, scenario.seed);
    let mut random = ChaCha8Rng::seed_from_u64(scenario.seed);
    let tasks = guarantee.system.tasks();
    let duration = scenario.duration.unwrap_or_else(|| {
        let spans = (tasks.iter())
            .map(|task| task.offset + task.activation.period().unwrap_or_default() * 20);
        spans.max().unwrap_or_default()
    });
    let mut cut_short = false;
    for &kind in &scenario.releases {
        machine.allow_events(scenario.max_events / scenario.releases.len());
        match kind {
            Releases::Periodic => releases::periodic(&mut machine, duration, &mut random),
            Releases::Random => releases::sporadic(&mut machine, duration, &mut random),
            Releases::Adversarial => {
                let most = scenario.attempts.unwrap_or(50);
                let made = adversary::provoke(&mut machine, guarantee, most, &mut random);
                cut_short |= made < scenario.attempts.unwrap_or(1);
            }
        }
        let had_duration = kind != Releases::Adversarial && scenario.duration.is_some();
        cut_short |= machine.is_busy() || had_duration && machine.is_spent();
    }
    let end = machine.now();
    let events = machine.into_events();
    Ok(Simulation {
        judgement: check(guarantee, &events, Duration::ZERO, end),
        events,
        cut_short,
    })
}

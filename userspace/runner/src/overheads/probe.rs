//! How late Linux lets a task start, and for how long it interrupts one.
//!
//! Linux cannot be preempted everywhere. No Feather-Trace event spans such a stretch, so a task
//! times it from user space.

use super::counted_clock::Alone;
use super::direct::tick_period;
use super::load::Load;
use super::sample::{Sample, lengths};
use super::systems::probing_system;
use crate::recorder::in_traced_system;
use crate::{Error, Result, Setup};
use frap_client::litmus::ControlPage;
use frap_client::raw;
use frap_model::SpinTable;
use frap_trace::Summary;
use frap_uapi::system::LoadedSystem;
use frap_uapi::{clock, sched};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::time::Duration;

/// A stretch shows its whole length only to a timer that is due as it begins, so sleeps are short.
const SLEEPS_NS: Range<u64> = 20_000..60_000;
/// No sleep is set to end this near to a tick, which the bounds charge apart.
const BEFORE_TICK: Duration = Duration::from_micros(100);
/// The task runs from this long before each tick until this long after it.
const AROUND_TICK: Duration = Duration::from_micros(30);
const TICKS_TO_FIND_THEIR_PHASE: usize = 9;
/// More would take much memory, and show no more.
const MOST_SAMPLES: usize = 4_000_000;

/// What a task met, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delays {
    /// From a release to the task's first instruction.
    pub latency_ns: Summary,
    /// The least of those, when nothing held the release up.
    pub least_latency_ns: f64,
    /// For each tick, the longest that the task was interrupted around it.
    pub interruption_ns: Summary,
}

#[derive(Default)]
struct Samples {
    latencies: Vec<Sample>,
    interruptions: Vec<Sample>,
}

/// The time of a tick that has passed.
fn find_tick(page: &ControlPage, period: Duration) -> Duration {
    let mut times = [(); TICKS_TO_FIND_THEIR_PHASE].map(|()| {
        let (count, mut last) = (page.read().irq_count, clock::now());
        loop {
            let now = clock::now();
            if page.read().irq_count != count {
                return last;
            }
            last = now;
        }
    });
    // The ticks agree with each other, and a device's interrupts do not.
    times.sort_by_key(|time| time.as_nanos() % period.as_nanos());
    times[times.len() / 2]
}

/// Runs until `end`, and returns the longest gap in that.
fn longest_gap(end: Duration) -> Duration {
    let (mut last, mut longest) = (clock::now(), Duration::ZERO);
    while last < end {
        let now = clock::now();
        (last, longest) = (now, longest.max(now - last));
    }
    longest
}

fn probe(
    system: &LoadedSystem,
    name: &str,
    duration: Duration,
    alone: Option<&Alone>,
) -> Result<Samples> {
    let (page, period) = (ControlPage::map()?, tick_period());
    let room = |each: Duration| (duration.div_duration_f64(each) as usize + 2).min(MOST_SAMPLES);
    let mut samples = Samples {
        latencies: Vec::with_capacity(room(Duration::from_nanos(SLEEPS_NS.start))),
        interruptions: Vec::with_capacity(room(period)),
    };
    let _task = raw::begin_task(system, name)?;
    let mut tick = find_tick(&page, period);
    // A step that shares no factor with the range meets every phase of the load.
    let mut sleeps = (0..).map(|count: u64| {
        Duration::from_nanos(SLEEPS_NS.start + count * 24_719 % (SLEEPS_NS.end - SLEEPS_NS.start))
    });
    let end = clock::now() + duration.max(period * 4);
    while clock::now() < end && samples.latencies.len() < MOST_SAMPLES {
        while tick < clock::now() + AROUND_TICK {
            tick += period;
        }
        let due = |sleep| Some(clock::now() + sleep).filter(|&due| due + BEFORE_TICK < tick);
        for due in sleeps.by_ref().map_while(due) {
            samples.latencies.push(Sample::take(alone, || {
                clock::sleep_until(due);
                clock::now().saturating_sub(due)
            }));
        }
        clock::sleep_until(tick - AROUND_TICK * 2);
        samples
            .interruptions
            .push(Sample::take(alone, || longest_gap(tick + AROUND_TICK)));
    }
    Ok(samples)
}

/// Runs a task on each of `cpus`.
fn probe_all(cpus: &[usize], duration: Duration, alone: Option<&Alone>) -> Result<Samples> {
    let system = probing_system(cpus)?;
    let table = SpinTable::msrp(&system);
    let setup = Setup::new(&system, &table);
    // This also gives the process its own copy of each page that it shares with a load.
    sched::lock_memory()?;
    in_traced_system(&setup, setup.config()?, Duration::ZERO, |loaded| {
        std::thread::scope(|scope| {
            let names = system.tasks().iter().map(|task| &task.name);
            let probes: Vec<_> = names
                .map(|name| scope.spawn(move || probe(loaded, name, duration, alone)))
                .collect();
            probes
                .into_iter()
                .try_fold(Samples::default(), |mut all, probe| {
                    let samples = probe.join().expect("a probe does not panic")?;
                    all.latencies.extend(samples.latencies);
                    all.interruptions.extend(samples.interruptions);
                    Ok(all)
                })
        })
    })
}

impl Delays {
    /// Probes `cpus` for about `duration`, beside a load on each if `loaded`. Where they share a
    /// clock, the first stands for all.
    pub(super) fn measure(
        cpus: &[usize],
        duration: Duration,
        loaded: bool,
        alone: Option<&Alone>,
    ) -> Result<Self> {
        let (cpus, slowdown) = alone.map_or((cpus, 1.0), |alone| (&cpus[..1], alone.slowdown));
        let loads = cpus.iter().filter(|_| loaded).map(|&cpu| Load::start(cpu));
        let loads = loads.collect::<Result<Vec<_>>>()?;
        let samples = probe_all(cpus, duration, alone)?;
        loads.iter().try_for_each(Load::check)?;
        let (latencies, interruptions) =
            (lengths(&samples.latencies), lengths(&samples.interruptions));
        let summary = |samples| {
            let summary = Summary::of(samples).map(|summary| summary.times(slowdown));
            summary.ok_or_else(|| {
                Error::Invalid("the machine is too slow to time a release".to_owned())
            })
        };
        Ok(Self {
            least_latency_ns: latencies
                .iter()
                .min()
                .map_or(0.0, |&least| least as f64 * slowdown),
            latency_ns: summary(latencies)?,
            interruption_ns: summary(interruptions)?,
        })
    }
}

//! Measuring the kernel's overheads, and the `[overheads]` table that follows from them.

mod calibration;
mod clock;
mod direct;
mod load;
mod mutex;
mod protocols;
mod systems;
mod traced;

pub use calibration::Calibration;
pub(crate) use calibration::FOR_A_SYSTEM;
pub use direct::{Direct, Pairs};
pub use load::UnderLoad;
pub use protocols::Calls;
use traced::TraceFile;

use crate::doctor::Machine;
use crate::global_table::require_processors;
use crate::{Error, Result};
use frap_model::{Duration, Overheads};
use frap_trace::Summary;
use frap_trace::feather;
use frap_uapi::bindings::litmus_overhead_record;
use frap_uapi::proc;
use frap_vm::Platform;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The unit of an event's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    /// Nanoseconds.
    Ns,
    /// Cycles, at a rate that is not known.
    Cycles,
}

/// The samples of one Feather-Trace event.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Samples {
    /// What the summary's values count.
    pub unit: Unit,
    /// Their size and spread.
    #[serde(flatten)]
    pub summary: Summary,
}

/// All that is known of a kernel's overheads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KernelSamples {
    /// Each event that has samples, by name.
    pub events: BTreeMap<String, Samples>,
    /// The rate of the cycle counter.
    pub cpu_mhz: Option<f64>,
    /// What no trace holds.
    #[serde(flatten)]
    pub direct: Option<Direct>,
}

/// Every processor that is online. Fails if real-time tasks are running on any.
fn all_processors() -> Result<Vec<usize>> {
    proc::activate()?;
    let cpus: Vec<_> = Machine::this().online().into_iter().collect();
    if cpus.len() < 2 {
        return Err(Error::Processors {
            needed: 2,
            online: cpus.len(),
        });
    }
    match proc::real_time_tasks()? {
        0 => Ok(cpus),
        tasks => Err(Error::Occupied {
            tasks,
            users: proc::users_of(|_| true)?,
        }),
    }
}

impl KernelSamples {
    /// Measures the running kernel: it traces a contended system for `duration`, then times calls.
    fn take_on(
        cpus: &[usize],
        duration: std::time::Duration,
        platform: Platform,
    ) -> Result<(Self, Vec<TraceFile>)> {
        let &first = cpus.first().ok_or(Error::Processors {
            needed: 1,
            online: 0,
        })?;
        require_processors(cpus)?;
        let clock = clock::CycleClock::calibrate()?;
        let files = traced::trace(cpus, duration, &clock, platform)?;
        let kernel = Self {
            direct: Some(Direct::measure(first)?),
            ..Self::of_traces(files.iter().map(|file| &file.records[..]), Some(clock.mhz))
        };
        Ok((kernel, files))
    }

    /// Summarises the samples of all these traces together.
    pub fn of_traces<'a>(
        traces: impl Iterator<Item = &'a [litmus_overhead_record]> + Clone,
        cpu_mhz: Option<f64>,
    ) -> Self {
        let events = feather::all().filter_map(|overhead| {
            let samples = traces.clone().flat_map(|trace| overhead.samples(trace));
            let summary = Summary::of(samples.collect())?;
            let (unit, summary) = match cpu_mhz {
                _ if overhead.is_in_nanoseconds() => (Unit::Ns, summary),
                Some(mhz) => (Unit::Ns, summary.times(1000.0 / mhz)),
                None => (Unit::Cycles, summary),
            };
            Some((overhead.name.to_owned(), Samples { unit, summary }))
        });
        Self {
            events: events.collect(),
            cpu_mhz,
            direct: None,
        }
    }

    /// The largest sample of each kind as the analysis takes them, and the names of the kinds that
    /// were not measured in nanoseconds, and so are left at zero.
    pub fn table(&self) -> (Overheads, Vec<&'static str>) {
        let time = |ns: f64| Duration::from_ns(ns.ceil() as u64);
        let mut missing = Vec::new();
        let mut largest = |name| {
            let samples = self.events.get(name).filter(|event| event.unit == Unit::Ns);
            missing.extend(samples.is_none().then_some(name));
            samples.map_or(Duration::ZERO, |event| time(event.summary.max))
        };
        let mut table = Overheads {
            release_latency: largest("RELEASE_LATENCY"),
            // Like its release, a job's completion happens once, with interrupts off.
            release: largest("RELEASE") + largest("COMPLETE"),
            schedule: largest("SCHED") + largest("SCHED2"),
            context_switch: largest("CXS"),
            ipi: largest("SEND_RESCHED"),
            lock: largest("LOCK"),
            unlock: largest("UNLOCK"),
            cancel: largest("CANCEL"),
            ..Overheads::default()
        };
        match &self.direct {
            Some(direct) => {
                // The traces start and end inside the handlers.
                // A short trace may have no tick, and then all of one counts as entry and exit.
                let handler = self.events.get("TICK").map(|event| event.summary);
                let (median, max) =
                    handler.map_or((0.0, 0.0), |summary| (summary.median, summary.max));
                let entry_and_exit = time(direct.interrupt_ns.median) - time(median);
                table.release += entry_and_exit;
                table.tick = (time(max) + entry_and_exit).max(time(direct.interrupt_ns.max));
                table.tick_period = Duration::from_ns(direct.tick_period_ns);
                table.syscall = time(direct.null_call_ns.max);
            }
            None => missing.extend(["system calls", "the tick", "interrupt entry and exit"]),
        }
        (table, missing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summary(median: u64, max: u64) -> Summary {
        Summary::of(vec![0, median, max]).unwrap()
    }

    #[test]
    fn the_table_has_the_maxima_and_needs_no_traced_tick() {
        let samples = |summary| Samples {
            unit: Unit::Ns,
            summary,
        };
        let names = feather::all().map(|overhead| overhead.name.to_owned());
        let mut kernel = KernelSamples {
            events: names
                .map(|name| (name, samples(summary(10, 100))))
                .collect(),
            cpu_mhz: Some(1000.0),
            direct: Some(Direct {
                null_call_ns: summary(3, 4),
                interrupt_ns: summary(30, 50),
                tick_period_ns: 1000,
            }),
        };
        let charged = |kernel: &KernelSamples| {
            let (table, missing) = kernel.table();
            let times = [table.release, table.schedule, table.syscall, table.tick];
            (times.map(Duration::as_ns), missing)
        };
        assert_eq!(charged(&kernel), ([220, 200, 4, 120], vec![]));
        kernel.events.remove("TICK");
        assert_eq!(charged(&kernel), ([230, 200, 4, 50], vec![]));
        kernel.events.remove("CANCEL");
        assert_eq!(charged(&kernel).1, ["CANCEL"]);
    }
}

//! Measuring a kernel's overheads, together with those of the client library.

use super::clock::CycleClock;
use super::counted_clock::CountedClock;
use super::events::{self, Events};
use super::protocols::protocol_costs;
use super::traced::{self, TraceFile};
use super::{Calls, Delays, Direct, Pairs};
use crate::doctor::{self, Machine};
use crate::global_table::require_processors;
use crate::machine_name::MachineName;
use crate::{Error, Result};
use frap_trace::feather;
use frap_uapi::bindings::litmus_overhead_record as Record;
use frap_uapi::proc;
use frap_vm::Platform;
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::time::Duration;

/// How long the contended system is traced for the overheads that a system is charged.
pub(crate) const FOR_A_SYSTEM: Duration = Duration::from_secs(1);

/// All that is known of a kernel's overheads.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Calibration {
    /// Every sample of the traces.
    pub events: Events,
    /// Those that go into the table.
    pub charged_events: Events,
    /// The rate of the cycle counter.
    pub cpu_mhz: Option<f64>,
    /// The machine, unless the traces came from files.
    pub machine: Option<String>,
    /// How its processors take turns, if they are emulated so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counted_clock: Option<CountedClock>,
    /// What no trace holds.
    #[serde(flatten)]
    pub direct: Option<Direct>,
    /// What a task met beside the background load.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub under_load: Option<Delays>,
    /// With this in its place, the table holds only on a machine that does nothing else.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub without_load: Option<Delays>,
    /// Locks compared. This does not go into the table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncontended_pair_ns: Option<Pairs>,
    /// Each protocol's calls, to compare. They do not go into the table.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub protocols: Vec<Calls>,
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

impl Calibration {
    /// Summarises the traces of any machine. Every lock call is then charged as one that enters the
    /// kernel.
    pub fn of_traces(traces: &[&[Record]], cpu_mhz: Option<f64>) -> Self {
        let events = events::all(traces, cpu_mhz);
        Self {
            charged_events: events.clone(),
            events,
            cpu_mhz,
            ..Self::default()
        }
    }

    /// Measures what a system on these processors is charged.
    pub(crate) fn for_system(cpus: &[usize], loaded: bool, platform: Platform) -> Result<Self> {
        doctor::require(cpus)?;
        Ok(Self::take_on(cpus, FOR_A_SYSTEM, loaded, platform)?.0)
    }

    /// Measures every processor, and compares locks and protocols too. The traces go to the folder `save`.
    pub(crate) fn in_full(
        duration: Duration,
        loaded: bool,
        save: Option<&Path>,
        platform: Platform,
    ) -> Result<Self> {
        let cpus = all_processors()?;
        let (calibration, traces) = Self::take_on(&cpus, duration, loaded, platform)?;
        for (folder, trace) in save.into_iter().cycle().zip(traces) {
            let bytes = feather::encode(&trace.records);
            frap_host::files::replace(&folder.join(trace.name), |file| file.write_all(bytes))?;
        }
        Ok(Self {
            uncontended_pair_ns: Some(Pairs::measure(cpus[0])?),
            protocols: protocol_costs(cpus[0], cpus[1])?,
            ..calibration
        })
    }

    /// Traces a contended system on these processors, times calls, and probes them, beside ordinary
    /// work if `loaded`. Other systems may run on the rest.
    fn take_on(
        cpus: &[usize],
        duration: Duration,
        loaded: bool,
        platform: Platform,
    ) -> Result<(Self, Vec<TraceFile>)> {
        let &first = cpus.first().ok_or(Error::Processors {
            needed: 1,
            online: 0,
        })?;
        require_processors(cpus)?;
        let (clock, counted) = (CycleClock::calibrate()?, CountedClock::here(platform));
        // The trace needs this too. Where spare processors keep lockstep, turns are very short just after
        // each timer, so that most releases would hold some of another processor's work.
        let alone = counted.map(CountedClock::alone).transpose()?;
        let files = traced::trace(cpus, duration, &clock, platform)?;
        let traces: Vec<_> = files.iter().map(|file| &file.records[..]).collect();
        let direct = Direct::measure(first, clock.mhz, alone.as_ref())?;
        // With no load, there is little for a longer probe to find.
        let probing = if loaded { duration } else { duration / 4 };
        let delays = Delays::measure(cpus, probing, loaded, alone.as_ref())?;
        let calibration = Self {
            charged_events: events::charged(&traces, clock.mhz, counted),
            machine: Some(MachineName::of(platform, frap_vm::identity_here()).with(cpus)),
            counted_clock: counted,
            direct: Some(direct),
            under_load: loaded.then_some(delays),
            without_load: (!loaded).then_some(delays),
            ..Self::of_traces(&traces, Some(clock.mhz))
        };
        Ok((calibration, files))
    }
}

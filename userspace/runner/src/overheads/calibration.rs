//! A kernel's overheads together with those of the client library, as one `[overheads]` table.

use super::direct::fast_path;
use super::protocols::protocol_costs;
use super::{Calls, KernelSamples, Pairs, TraceFile, UnderLoad, Unit, all_processors};
use crate::Result;
use crate::doctor;
use frap_model::{Duration, Overheads};
use frap_trace::Summary;
use frap_trace::feather;
use frap_vm::Platform;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// How long the contended system is traced for the overheads that a system is charged.
pub(crate) const FOR_A_SYSTEM: std::time::Duration = std::time::Duration::from_secs(1);

/// All that goes into an `[overheads]` table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calibration {
    /// The kernel's part.
    #[serde(flatten)]
    pub kernel: KernelSamples,
    /// Taking and freeing a free lock in a traced program; each sample is the mean of a hundred.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_path_ns: Option<Summary>,
    /// Without this, the table holds only on a machine that does nothing else.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub under_load: Option<UnderLoad>,
    /// Locks compared. This does not go into the table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncontended_pair_ns: Option<Pairs>,
    /// Each protocol's calls, to compare. They do not go into the table.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub protocols: Vec<Calls>,
}

/// Every lock call is then charged as one that enters the kernel.
impl From<KernelSamples> for Calibration {
    fn from(kernel: KernelSamples) -> Self {
        Self {
            kernel,
            fast_path_ns: None,
            under_load: None,
            uncontended_pair_ns: None,
            protocols: Vec::new(),
        }
    }
}

impl Calibration {
    /// Measures what a system on these processors is charged.
    pub(crate) fn for_system(cpus: &[usize], loaded: bool, platform: Platform) -> Result<Self> {
        doctor::require(cpus)?;
        Ok(Self::take_on(cpus, FOR_A_SYSTEM, loaded, platform)?.0)
    }

    /// Measures every processor, and compares locks and protocols too. The traces go to the folder `save`.
    pub(crate) fn in_full(
        duration: std::time::Duration,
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

    /// Measures the running kernel on these processors, and then, if `loaded`, what ordinary work on
    /// them adds. Other systems may run on the rest.
    fn take_on(
        cpus: &[usize],
        duration: std::time::Duration,
        loaded: bool,
        platform: Platform,
    ) -> Result<(Self, Vec<TraceFile>)> {
        let (kernel, files) = KernelSamples::take_on(cpus, duration, platform)?;
        let fast_path_ns = Some(fast_path(cpus[0])?);
        let under_load = loaded.then(|| UnderLoad::measure(cpus, duration, platform));
        let calibration = Self {
            fast_path_ns,
            under_load: under_load.transpose()?,
            ..kernel.into()
        };
        Ok((calibration, files))
    }

    /// Like [`KernelSamples::table`], with the costs that only a calibration shows, and with
    /// `complete` apart from `release`.
    pub fn table(&self) -> (Overheads, Vec<&'static str>) {
        let largest = |samples: Option<Summary>| {
            Duration::from_ns(samples.map_or(0, |summary| summary.max.ceil() as u64))
        };
        let (mut table, missing) = self.kernel.table();
        let traced = |name| {
            let samples = (self.kernel.events.get(name)).filter(|event| event.unit == Unit::Ns);
            largest(samples.map(|event| event.summary))
        };
        (table.complete, table.migration) = (traced("COMPLETE"), traced("MIGRATE"));
        table.fast_path = largest(self.fast_path_ns);
        table.release -= table.complete;
        let under_load = |samples: fn(UnderLoad) -> Summary| largest(self.under_load.map(samples));
        // The latency that the task saw holds its release and the switch too, which errs on the safe side.
        table.release_latency = table
            .release_latency
            .max(under_load(|loaded| loaded.latency_ns));
        table.tick = table.tick.max(under_load(|loaded| loaded.interruption_ns));
        (table, missing)
    }
}

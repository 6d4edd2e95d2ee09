//! A kernel's overheads together with those of the client library, as one `[overheads]` table.

use super::direct::fast_path;
use super::{Measurement, TraceFile, UnderLoad, Unit};
use crate::{Result, Summary};
use frap_analysis::{Duration, ExtraOverheads, Overheads};
use serde::{Deserialize, Serialize};

/// All that goes into an `[overheads]` table.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    /// The kernel's part.
    #[serde(flatten)]
    pub kernel: Measurement,
    /// Taking and freeing a free lock in a traced program; each sample is the mean of a hundred.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_path_ns: Option<Summary>,
    /// Without this, the table holds only on a machine that does nothing else.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub under_load: Option<UnderLoad>,
}

/// Every lock call is then charged as one that enters the kernel.
impl From<Measurement> for Calibration {
    fn from(kernel: Measurement) -> Self {
        Self {
            kernel,
            fast_path_ns: None,
            under_load: None,
        }
    }
}

impl Calibration {
    /// Measures the running kernel on these processors, with no load. Other systems may run on the rest.
    pub fn take_on(
        cpus: &[usize],
        duration: std::time::Duration,
    ) -> Result<(Self, Vec<TraceFile>)> {
        let (kernel, files) = Measurement::take_on(cpus, duration)?;
        let calibration = Self {
            kernel,
            fast_path_ns: Some(fast_path(cpus[0])?),
            under_load: None,
        };
        Ok((calibration, files))
    }

    /// Adds what ordinary work on these processors costs.
    pub fn with_load(self, cpus: &[usize], duration: std::time::Duration) -> Result<Self> {
        Ok(Self {
            under_load: Some(UnderLoad::measure(cpus, duration)?),
            ..self
        })
    }

    /// Like [`Measurement::table`], with the keys that [`Overheads`] lacks.
    pub fn table(&self) -> (Overheads, ExtraOverheads, Vec<&'static str>) {
        let largest = |samples: Option<Summary>| {
            Duration::from_ns(samples.map_or(0, |summary| summary.max.ceil() as u64))
        };
        let (mut table, missing) = self.kernel.table();
        let complete = (self.kernel.events.get("COMPLETE")).filter(|it| it.unit == Unit::Ns);
        let mut extra = ExtraOverheads::default();
        extra.complete = largest(complete.map(|it| it.summary));
        extra.fast_path = largest(self.fast_path_ns);
        table.release -= extra.complete;
        let under_load = |samples: fn(UnderLoad) -> Summary| largest(self.under_load.map(samples));
        // The latency that the task saw holds its release and the switch too, which errs on the safe side.
        table.release_latency = table.release_latency.max(under_load(|it| it.latency_ns));
        table.tick = table.tick.max(under_load(|it| it.interruption_ns));
        (table, extra, missing)
    }
}

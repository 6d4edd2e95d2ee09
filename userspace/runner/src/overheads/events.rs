//! The samples of each Feather-Trace event, summarised.

use super::counted_clock::CountedClock;
use frap_trace::{Summary, feather};
use frap_uapi::bindings::litmus_overhead_record as Record;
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

/// Each event that has samples, by name.
pub(super) type Events = BTreeMap<String, Samples>;

fn summarise(cpu_mhz: Option<f64>, samples: impl Fn(feather::Overhead) -> Vec<u64>) -> Events {
    let events = feather::all().filter_map(|overhead| {
        let summary = Summary::of(samples(overhead))?;
        let (unit, summary) = match cpu_mhz {
            _ if overhead.is_in_nanoseconds() => (Unit::Ns, summary),
            Some(mhz) => (Unit::Ns, summary.times(1000.0 / mhz)),
            None => (Unit::Cycles, summary),
        };
        Some((overhead.name.to_owned(), Samples { unit, summary }))
    });
    events.collect()
}

fn pooled(traces: &[&[Record]], samples: impl Fn(&[Record]) -> Vec<u64>) -> Vec<u64> {
    traces.iter().flat_map(|trace| samples(trace)).collect()
}

/// Every sample that LITMUS^RT's tools would find in these traces.
pub(super) fn all(traces: &[&[Record]], cpu_mhz: Option<f64>) -> Events {
    summarise(cpu_mhz, |overhead| {
        pooled(traces, |trace| overhead.samples(trace))
    })
}

/// Of a machine's own traces, the samples that hold nothing which the analysis charges apart.
pub(super) fn charged(traces: &[&[Record]], cpu_mhz: f64, counted: Option<CountedClock>) -> Events {
    let rate = cpu_mhz / counted.map_or(1.0, CountedClock::slowdown);
    let own_samples = counted.map(|counted| counted.own_samples(traces));
    summarise(Some(rate), |overhead| match (&own_samples, overhead.name) {
        // These are waits, in which the other processors can always take their turns.
        (Some(_), "RELEASE_LATENCY" | "SEND_RESCHED") => Vec::new(),
        (Some(own_samples), _) => Some(own_samples(overhead))
            .filter(|own| !own.is_empty())
            .unwrap_or_else(|| pooled(traces, |trace| overhead.samples(trace))),
        (None, "RELEASE_LATENCY") => pooled(traces, feather::first_release_latencies),
        (None, _) => pooled(traces, |trace| overhead.samples(trace)),
    })
}

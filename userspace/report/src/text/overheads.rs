//! The kernel's overheads.

use frap_model::Duration;
use frap_runner::overheads::{Calibration, Calls, Direct, Pairs, Samples, Unit};
use frap_trace::feather;

use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::units;

const OWN_WORK: &str = "The CPUs share one clock, so an event's maximum can hold the others' turns. \
    The table has each CPU's own work, and has those turns once, as `turn`.";

/// Every sample's spread, the comparisons, and the `[overheads]` table if all of it is known.
pub fn overheads(calibration: &Calibration, emulated: bool) -> String {
    let mut paragraphs = vec![events_table(calibration).to_string()];
    let pairs = calibration.uncontended_pair_ns.zip(calibration.direct);
    paragraphs.extend(pairs.map(|(pairs, direct)| pairs_table(pairs, &direct).to_string()));
    if !calibration.protocols.is_empty() {
        paragraphs.push(protocols_table(&calibration.protocols).to_string());
    }
    paragraphs.extend(emulated.then(|| "These figures are from emulation.".to_owned()));
    if calibration.counted_clock.is_some() {
        paragraphs.push(OWN_WORK.to_owned());
    }
    let (table, missing) = calibration.table();
    if missing.is_empty() {
        paragraphs.push(
            frap_formats::overheads_to_toml(&table)
                .trim_end()
                .to_owned(),
        );
    }
    paragraphs.join("\n\n")
}

fn nanoseconds(value: f64) -> String {
    units::time(Duration::from_ns(value.round() as u64))
}

fn events_table(calibration: &Calibration) -> Table {
    let numbers = ["count", "median", "99th percentile", "maximum"].map(Right);
    let mut table = Table::new([Left("event")].into_iter().chain(numbers));
    let names = feather::all().map(|overhead| overhead.name);
    let traced = names.filter_map(|name| Some((name.to_owned(), *calibration.events.get(name)?)));
    let probes = [
        ("under load", calibration.under_load),
        ("with no load", calibration.without_load),
    ];
    let probes = probes
        .into_iter()
        .filter_map(|(beside, delays)| Some((beside, delays?)));
    let probed = probes.flat_map(|(beside, delays)| {
        [
            ("release to task", delays.latency_ns),
            ("interruption", delays.interruption_ns),
        ]
        .map(|(name, summary)| {
            (
                format!("{name}, {beside}"),
                Samples {
                    unit: Unit::Ns,
                    summary,
                },
            )
        })
    });
    for (name, samples) in traced.chain(probed) {
        let summary = samples.summary;
        let times = [summary.median, summary.p99, summary.max].map(|value| match samples.unit {
            Unit::Ns => nanoseconds(value),
            Unit::Cycles => format!("{value:.1} cycles"),
        });
        let start = [name, summary.count.to_string()];
        table.row(start.into_iter().chain(times));
    }
    table
}

fn pairs_table(pairs: Pairs, direct: &Direct) -> Table {
    let columns = [
        Left("uncontended lock and unlock"),
        Right("median"),
        Right("ratio"),
    ];
    let mut table = Table::new(columns);
    for (name, cost) in [
        ("FRAP", pairs.frap),
        ("PTHREAD_PRIO_PROTECT", pairs.pthread_prio_protect),
        ("PTHREAD_PRIO_INHERIT", pairs.pthread_prio_inherit),
        ("two null calls", 2.0 * direct.null_call_ns.median),
    ] {
        let ratio = format!("{:.2}", cost / pairs.pthread_prio_inherit);
        table.row([name.to_owned(), nanoseconds(cost), ratio]);
    }
    table
}

fn protocols_table(protocols: &[Calls]) -> Table {
    let mut table = Table::new([
        Left("uncontended calls, median"),
        Right("lock"),
        Right("unlock"),
    ]);
    for calls in protocols {
        let times = [calls.lock_ns, calls.unlock_ns].map(nanoseconds);
        table.row([calls.protocol.clone()].into_iter().chain(times));
    }
    table
}

//! `frap overheads`: the kernel's overheads, measured or read from Feather-Trace files.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use clap::{ValueHint, value_parser};
use frap_model::Duration;
use frap_rig::feather;
use frap_rig::overheads::{
    Calibration, Calls, Direct, Measurement, Pairs, Samples, Unit, all_processors, protocol_costs,
};
use miette::{IntoDiagnostic, Result, WrapErr, ensure};

use crate::guest::{self, Guest, kernel_error};
use crate::status::Status;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{args, output, terminal, units};

const EXAMPLE: &str = "\
Examples:
  frap overheads --vm -o overheads.toml
  frap run system.toml --vm --overheads overheads.toml
  frap overheads overheads_*.bin --cpu-mhz 2400";

/// Measure the kernel's overheads, or summarise Feather-Trace files
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// Files from ft_cpu_trace and ft_msg_trace, to read in place of measuring
    #[arg(value_hint = ValueHint::FilePath, conflicts_with_all = ["vm", "duration", "save", "no_load"])]
    files: Vec<PathBuf>,
    /// The rate of the files' cycle counter; without it, results stay in cycles
    #[arg(long, value_name = "MHZ", requires = "files", value_parser = rate)]
    cpu_mhz: Option<f64>,
    /// How long to trace a contended system, and then to time tasks beside a background load
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = args::positive_time)]
    duration: Duration,
    /// Leave the background load out; the table then holds only on a machine that does nothing else
    #[arg(long)]
    no_load: bool,
    /// Keep the traces in this folder, as Feather-Trace files
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    save: Option<PathBuf>,
    /// Write the [overheads] table to this file; an existing file keeps its other contents
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Write the table even if some overheads were not measured, and count those as zero
    #[arg(long, requires = "output")]
    partial: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    guest: Guest,
    /// How many CPUs the guest has
    #[arg(long, value_name = "N", requires = "vm", default_value_t = 4,
          value_parser = value_parser!(u8).range(2..), help_heading = guest::HEADING)]
    cpus: u8,
}

#[derive(serde::Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    calibration: &'a Calibration,
    /// The `[overheads]` table, or `null` if any of it is unknown.
    overheads_ns: Option<BTreeMap<&'static str, u64>>,
    emulated: bool,
}

fn rate(text: &str) -> Result<f64, String> {
    let rate = text.parse().ok().filter(|it| (1.0..=1e6).contains(it));
    rate.ok_or("it must be a number from 1 to 1000000".to_owned())
}

pub fn run(args: Args) -> Result<Status> {
    if let Some(folder) = &args.save {
        (fs::create_dir_all(folder).into_diagnostic())
            .wrap_err_with(|| format!("cannot make {}", folder.display()))?;
    }
    let calibration = match (args.files.is_empty(), args.guest.is_wanted()) {
        (false, _) => read(&args.files, args.cpu_mhz)?.into(),
        (true, true) => args.measure_in_guest()?,
        (true, false) => args.measure_here()?,
    };
    let (measurement, (table, missing)) = (&calibration.kernel, calibration.table());
    let emulated = args.files.is_empty() && args.guest.clock().is_some();
    if args.json {
        terminal::print_json(&Json {
            calibration: &calibration,
            overheads_ns: missing
                .is_empty()
                .then(|| crate::calibration::in_ns(&table)),
            emulated,
        })?;
    } else {
        let mut paragraphs = vec![events_table(&calibration).to_string()];
        let pairs = calibration.uncontended_pair_ns.zip(measurement.direct);
        paragraphs.extend(pairs.map(|(pairs, direct)| pairs_table(pairs, &direct).to_string()));
        let protocols = Some(&calibration.protocols).filter(|it| !it.is_empty());
        paragraphs.extend(protocols.map(|it| protocols_table(it).to_string()));
        paragraphs.extend(emulated.then(|| "These figures are from emulation.".to_owned()));
        if missing.is_empty() {
            paragraphs.push(
                frap_formats::overheads_to_toml(&table)
                    .trim_end()
                    .to_owned(),
            );
        }
        terminal::print(paragraphs.join("\n\n"))?;
    }
    if let Some(path) = &args.output {
        ensure!(
            missing.is_empty() || args.partial,
            help = "files need --cpu-mhz, and --partial counts what is missing as zero",
            "{} was not written, as bounds from it would be too low: no times for {}",
            path.display(),
            missing.join(", ")
        );
        frap_formats::write_overheads(path, &table)?;
    }
    Ok(Status::PASSED)
}

fn read(files: &[PathBuf], cpu_mhz: Option<f64>) -> Result<Measurement> {
    let decode = |path: &Path| {
        ensure!(!path.exists() || path.is_file(), "it is not a regular file");
        feather::decode(&fs::read(path).into_diagnostic()?).into_diagnostic()
    };
    let traces = (files.iter())
        .map(|path| decode(path).wrap_err_with(|| format!("cannot read {}", path.display())));
    let traces = traces.collect::<Result<Vec<_>>>()?;
    let measurement = Measurement::of_traces(traces.iter().map(Vec::as_slice), cpu_mhz);
    ensure!(
        !measurement.events.is_empty(),
        help = "as in ft2csv, only samples of real-time tasks count",
        "the files hold no whole sample of any overhead"
    );
    Ok(measurement)
}

impl Args {
    fn measure_here(&self) -> Result<Calibration> {
        let (cpus, duration) = (
            all_processors().map_err(kernel_error)?,
            self.duration.into(),
        );
        let (mut calibration, traces) =
            Calibration::take_on(&cpus, duration, !self.no_load).map_err(kernel_error)?;
        if let Some(folder) = &self.save {
            for trace in traces {
                output::write(&folder.join(trace.name), feather::encode(&trace.records))?;
            }
        }
        calibration.uncontended_pair_ns = Some(Pairs::measure(cpus[0]).map_err(kernel_error)?);
        calibration.protocols = protocol_costs(cpus[0], cpus[1]).map_err(kernel_error)?;
        Ok(calibration)
    }

    fn measure_in_guest(&self) -> Result<Calibration> {
        let mut machine = self
            .guest
            .machine(self.cpus.into(), (self.duration * 2).into());
        let duration = format!("--duration={}", self.duration);
        let mut arguments = Vec::from(["overheads", "--json", &duration].map(OsString::from));
        arguments.extend(self.no_load.then(|| "--no-load".into()));
        if let Some(folder) = &self.save {
            let folder = folder.canonicalize().into_diagnostic()?;
            arguments.extend(["--save".into(), folder.clone().into()]);
            machine = machine.share(folder);
        }
        guest::call(&machine, &arguments)
    }
}

fn nanoseconds(value: f64) -> String {
    units::time(Duration::from_ns(value.round() as u64))
}

fn events_table(calibration: &Calibration) -> Table {
    let numbers = ["count", "median", "99th percentile", "maximum"].map(Right);
    let mut table = Table::new([Left("event")].into_iter().chain(numbers));
    let names = feather::all().map(|overhead| overhead.name);
    let traced = names.filter_map(|name| Some((name, *calibration.kernel.events.get(name)?)));
    let loaded = calibration.under_load.iter().flat_map(|it| {
        [
            ("release to task, under load", it.latency_ns),
            ("interruption, under load", it.interruption_ns),
        ]
    });
    let loaded = loaded.map(|(name, summary)| {
        (
            name,
            Samples {
                unit: Unit::Ns,
                summary,
            },
        )
    });
    for (name, samples) in traced.chain(loaded) {
        let summary = samples.summary;
        let times = [summary.median, summary.p99, summary.max].map(|value| match samples.unit {
            Unit::Ns => nanoseconds(value),
            Unit::Cycles => format!("{value:.1} cycles"),
        });
        let start = [name.to_owned(), summary.count.to_string()];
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

//! `frap overheads`: the kernel's overheads, measured or read from Feather-Trace files.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{ValueHint, value_parser};
use frap_model::Duration;
use frap_report::{json, text};
use frap_runner::Platform;
use frap_runner::overheads::Calibration;
use frap_trace::feather;
use miette::{IntoDiagnostic, Result, WrapErr, ensure};

use crate::guest::{self, Guest};
use crate::status::Status;
use crate::{args, output, terminal};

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

fn rate(text: &str) -> Result<f64, String> {
    let rate = text.parse().ok().filter(|rate| (1.0..=1e6).contains(rate));
    rate.ok_or("it must be a number from 1 to 1000000".to_owned())
}

pub fn run(args: Args) -> Result<Status> {
    if let Some(folder) = &args.save {
        (fs::create_dir_all(folder).into_diagnostic())
            .wrap_err_with(|| format!("cannot make {}", folder.display()))?;
    }
    let target = args.guest.target(&[]);
    let calibration = if args.files.is_empty() {
        let (_spinner, save) = (guest::spinner(&target)?, args.save.as_deref());
        target.measure_overheads(args.cpus.into(), args.duration.into(), !args.no_load, save)?
    } else {
        read(&args.files, args.cpu_mhz)?
    };
    let emulated = args.files.is_empty() && target.platform() != Platform::Hardware;
    if args.json {
        terminal::print_json(&json::overheads(&calibration, emulated))?;
    } else {
        terminal::print(text::overheads(&calibration, emulated))?;
    }
    let (table, missing) = calibration.table();
    if let Some(path) = &args.output {
        ensure!(
            missing.is_empty() || args.partial,
            help = "files need --cpu-mhz, and --partial counts what is missing as zero",
            "{} was not written, as bounds from it would be too low: no times for {}",
            path.display(),
            missing.join(", ")
        );
        output::write(path, frap_formats::with_overheads(path, &table)?)?;
    }
    Ok(Status::PASSED)
}

fn read(files: &[PathBuf], cpu_mhz: Option<f64>) -> Result<Calibration> {
    let decode = |path: &Path| {
        ensure!(!path.exists() || path.is_file(), "it is not a regular file");
        feather::decode(&fs::read(path).into_diagnostic()?).into_diagnostic()
    };
    let traces = (files.iter())
        .map(|path| decode(path).wrap_err_with(|| format!("cannot read {}", path.display())));
    let traces = traces.collect::<Result<Vec<_>>>()?;
    let traces: Vec<_> = traces.iter().map(Vec::as_slice).collect();
    let samples = Calibration::of_traces(&traces, cpu_mhz);
    ensure!(
        !samples.events.is_empty(),
        help = "as in ft2csv, only samples of real-time tasks count",
        "the files hold no whole sample of any overhead"
    );
    Ok(samples)
}

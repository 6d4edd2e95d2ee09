//! `frap experiment`: the paper's sweeps and tables.

mod plot;
mod sample;
mod sheet;
mod studies;

use std::fs;
use std::path::PathBuf;

use clap::{ValueEnum, ValueHint};
use frap_analysis::Method;
use miette::{IntoDiagnostic, Result, WrapErr};
use strum::VariantArray;

use self::sample::Sampler;
use self::studies::Study;
use crate::args::choice;
use crate::status::Status;
use crate::{output, terminal};

const EXAMPLE: &str = "\
Examples:
  frap experiment --count 100 --out results
  frap experiment requests-table length-table --seed 7";

/// Run the paper's experiments on random systems, and write CSV tables and SVG plots
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// What to run [default: all but `placement`]
    #[arg(value_name = "EXPERIMENT")]
    studies: Vec<Study>,

    /// Systems for each row [default: 10000 for the two tables, else 1000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=100_000_000))]
    count: Option<u64>,

    /// The same seed gives the same results on any number of threads, measured times apart
    #[arg(long, default_value_t = 1)]
    seed: u64,

    /// FRAP's assignment in the two tables
    #[arg(long, default_value_t = Method::Paper, value_parser = choice::<Method>(Method::VARIANTS))]
    method: Method,

    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// The folder for the CSV and SVG files
    #[arg(short, long, value_name = "DIR", default_value = "experiment", value_hint = ValueHint::DirPath)]
    out: PathBuf,

    /// Print each table as one line of JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Status> {
    let studies = match args.studies.as_slice() {
        [] => &Study::value_variants()[..Study::Placement as usize],
        chosen => chosen,
    };
    fs::create_dir_all(&args.out)
        .into_diagnostic()
        .wrap_err_with(|| format!("cannot create {}", args.out.display()))?;
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(args.threads.map_or(0, usize::from))
        .build()
        .into_diagnostic()?;

    for &study in studies {
        let count = args.count.unwrap_or(study.default_count());
        let settings = study.settings();
        let sampler = Sampler {
            seed: args.seed,
            count,
            progress: terminal::progress(&study.name(), count * settings.len() as u64),
        };
        let sheet = threads.install(|| study.run(&settings, &sampler, args.method))?;
        drop(sampler);

        let path = args.out.join(&sheet.name);
        output::write(&path.with_extension("csv"), sheet.csv()?)?;
        if study.is_sweep() {
            output::write(&path.with_extension("svg"), plot::svg(&sheet)?)?;
        }
        if args.json {
            terminal::print_json(&sheet)?;
        } else {
            terminal::print(format!("{sheet}\n"))?;
        }
    }
    terminal::note(format!("The files are in {}", args.out.display()));
    Ok(Status::PASSED)
}

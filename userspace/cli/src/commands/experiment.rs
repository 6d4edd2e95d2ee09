//! `frap experiment`: the paper's sweeps and tables.

use std::fs;
use std::path::PathBuf;

use clap::ValueHint;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use frap_analysis::Method;
use frap_analysis::experiment::{Sampler, Study};
use frap_report::experiment;
use miette::{IntoDiagnostic, Result, WrapErr};
use strum::{EnumMessage, VariantArray};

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
    #[arg(value_name = "EXPERIMENT", value_parser = study())]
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

fn study() -> impl TypedValueParser<Value = Study> {
    let with_help = |study: &Study| {
        PossibleValue::new(<&str>::from(study)).help(study.get_documentation().unwrap_or_default())
    };
    PossibleValuesParser::new(Study::VARIANTS.iter().map(with_help)).try_map(|name| name.parse())
}

pub fn run(args: Args) -> Result<Status> {
    let studies = match args.studies.as_slice() {
        [] => &Study::VARIANTS[..Study::Placement as usize],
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
        let progress = terminal::progress(study.into(), count * study.rows() as u64);
        let sampler = Sampler {
            seed: args.seed,
            count,
            progress: &|| progress.inc(1),
        };
        let results = threads
            .install(|| study.run(&sampler, args.method))
            .into_diagnostic()?;
        drop(progress);

        let path = args.out.join(&results.name);
        output::write_with(&path.with_extension("csv"), |out| {
            experiment::csv(&results, out)
        })?;
        if study.is_sweep() {
            output::write_with(&path.with_extension("svg"), |out| {
                experiment::svg(&results, out)
            })?;
        }
        if args.json {
            terminal::print_json(&results)?;
        } else {
            terminal::print(experiment::text(&results) + "\n")?;
        }
    }
    terminal::note(format!("The files are in {}", args.out.display()));
    Ok(Status::PASSED)
}

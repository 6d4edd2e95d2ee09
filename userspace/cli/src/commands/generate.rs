//! `frap generate`: the paper's random systems.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use clap::ValueHint;
use frap_analysis::Generator;
use frap_formats::{Format, TimeUnit};
use frap_model::Duration;
use miette::{IntoDiagnostic, Result, WrapErr};

use crate::args::positive_time;
use crate::status::Status;
use crate::{batch, output, terminal};

const EXAMPLE: &str = "\
Examples:
  frap generate --count 1000 --seed 7 -o systems.jsonl
  frap generate -M 2 -o system.toml
  frap generate --processors 4 --max-length 300us | frap analyze -";

/// Draw the paper's random systems, as JSON Lines with no spin priorities
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// How many systems to draw
    #[arg(long, value_name = "N", default_value_t = 1)]
    count: u64,

    /// The same seed gives the same systems, whatever their count
    #[arg(long, default_value_t = 1)]
    seed: u64,

    /// Processors (the paper's M)
    #[arg(short = 'M', long, value_name = "M", default_value_t = Generator::default().processors)]
    processors: usize,

    /// Tasks for each processor, on average (N)
    #[arg(short = 'N', long, value_name = "N", default_value_t = Generator::default().tasks_per_processor)]
    tasks_per_processor: usize,

    /// Resources (K) [default: one for each processor]
    #[arg(short = 'K', long, value_name = "K")]
    resources: Option<usize>,

    /// The most requests of one job for one resource (A)
    #[arg(short = 'A', long, value_name = "A", default_value_t = Generator::default().max_count)]
    max_count: u32,

    /// The shortest critical section
    #[arg(long, value_name = "TIME", value_parser = positive_time,
          default_value_t = *Generator::default().length.start())]
    min_length: Duration,

    /// The longest critical section (L)
    #[arg(short = 'L', long, value_name = "TIME", value_parser = positive_time,
          default_value_t = *Generator::default().length.end())]
    max_length: Duration,

    /// The shortest period
    #[arg(long, value_name = "TIME", value_parser = positive_time,
          default_value_t = *Generator::default().period.start())]
    min_period: Duration,

    /// The longest period
    #[arg(long, value_name = "TIME", value_parser = positive_time,
          default_value_t = *Generator::default().period.end())]
    max_period: Duration,

    /// The share of tasks that use resources (rsf)
    #[arg(long, visible_alias = "rsf", value_name = "SHARE", default_value_t = Generator::default().sharing)]
    sharing: f64,

    /// A task's utilisation, on average
    #[arg(long, alias = "task-utilization", value_name = "SHARE",
          default_value_t = Generator::default().task_utilisation)]
    task_utilisation: f64,

    /// Write to this file in place of standard output; one system can be written as .toml
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,

    /// Changes nothing: standard output is JSON anyway
    #[arg(long, hide = true)]
    json: bool,
}

pub fn run(args: Args) -> Result<Status> {
    match &args.output {
        None => args.draw(Format::JsonLines, |text| {
            terminal::print_unstyled(text).map(|()| !terminal::reader_gone())
        })?,
        Some(path) => {
            let format = Format::for_new_systems(path, args.count)?;
            output::write_with(path, |file| {
                let written = args.draw(format, |text| write_line(file, &text));
                written.map_err(|error| io::Error::other(format!("{error:#}")))
            })?
        }
    }
    Ok(Status::PASSED)
}

fn write_line(file: &mut dyn Write, line: &str) -> Result<bool> {
    writeln!(file, "{line}").into_diagnostic().map(|()| true)
}

impl Args {
    /// Gives each system to `emit`, until that wants no more.
    fn draw(&self, format: Format, mut emit: impl FnMut(String) -> Result<bool>) -> Result<()> {
        let generator = Generator {
            processors: self.processors,
            tasks_per_processor: self.tasks_per_processor,
            resources: self.resources,
            max_count: self.max_count,
            length: self.min_length..=self.max_length,
            period: self.min_period..=self.max_period,
            sharing: self.sharing,
            task_utilisation: self.task_utilisation,
        };
        let line = |index| {
            let system = generator.system(self.seed, index).into_diagnostic();
            let system = system.wrap_err("cannot draw a system with these parameters")?;
            let (system, unit) = (system.description(), Some(TimeUnit::Microseconds));
            Ok(match format {
                Format::Toml => frap_formats::to_toml(system, unit).trim_end().to_owned(),
                Format::Json | Format::JsonLines | Format::Sheet | Format::SchedCat => {
                    frap_formats::to_json(system, unit)
                }
            })
        };
        let stopped =
            batch::in_order(
                "systems",
                self.count,
                line,
                |_, line: Result<String>| match line.and_then(&mut emit) {
                    Ok(true) => ControlFlow::Continue(()),
                    end => ControlFlow::Break(end.map(drop)),
                },
            );
        stopped.unwrap_or(Ok(()))
    }
}

//! `frap assign`: spin priorities chosen afresh, and processors too if asked.

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueHint;
use frap_analysis::{
    Feasibility, GivenPriorities, Method, Placed, Placement, Progress, assign, place,
};
use frap_formats::{Format, PriorityOrder, Reading, Source};
use frap_model::{Duration, System};
use frap_report::text::Assigned;
use frap_report::{Bounds, json};
use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Result};
use strum::VariantArray;

use crate::allowance;
use crate::analysis_options::Options;
use crate::args::{choice, positive_time};
use crate::batch::Answer;
use crate::input::{self, Systems};
use crate::status::Status;
use crate::{output, terminal};

const EXAMPLE: &str = "\
Examples:
  frap assign system.toml -o system.toml
  frap assign system.toml --place --seed 7 -o placed.toml
  frap assign system.toml --place --reorder -o placed.toml";

/// Choose all spin priorities afresh, and with --place the processors too
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// How spin priorities are chosen: by our search, or by the paper's algorithm
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Method>(Method::VARIANTS))]
    method: Method,

    /// If the system fails, move tasks that are not pinned; priorities keep their order
    #[arg(long)]
    place: bool,

    /// Let --place change the order of the priorities that the file gives
    #[arg(long, requires = "place")]
    reorder: bool,

    /// The seed of --place; the same seed gives the same result
    #[arg(long, requires = "place", default_value_t = Placement::default().seed)]
    seed: u64,

    /// How many placements --place may try
    #[arg(long, value_name = "N", requires = "place", default_value_t = Placement::default().budget)]
    budget: usize,

    /// When --place stops trying, for each system, and gives its best so far
    #[arg(long, value_name = "TIME", requires = "place", default_value = "30s", value_parser = positive_time)]
    time_limit: Duration,

    /// Write the system with its assignment; in the input's format, comments and order are kept
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,

    #[command(flatten)]
    options: Options,
}

pub fn run(args: Args) -> Result<Status> {
    let path = args.output.as_deref();
    let format_for = |source: &Source| path.map(|path| source.output_format(path)).transpose();
    let status = match args.options.input.systems()? {
        Systems::One(one) => {
            let (source, read) = *one;
            let answer = args.answer(&read, Some(&source), format_for(&source)?)?;
            terminal::print(answer.text)?;
            (input::advice_on_sections(&read, answer.passed).into_iter()).for_each(terminal::note);
            path.map_or(Ok(()), |path| output::write(path, answer.written))?;
            Status::of(answer.passed)
        }
        Systems::Several(batch) => {
            let format = format_for(&batch.first)?;
            batch.answer_each(args.options.json, path, |read| {
                args.answer(read, None, format)
            })?
        }
    };
    if let Some(path) = path.filter(|_| status != Status::ERROR) {
        terminal::note(format!("wrote {}", path.display()));
    }
    Ok(status)
}

impl Args {
    /// Places `system`, which is `read`'s with any allowance, and says whether the time ran out.
    fn place(
        &self,
        system: &System,
        read: &Reading,
        spinner: Option<&ProgressBar>,
    ) -> (Placed, bool) {
        let given = match read.priority_order {
            PriorityOrder::LargerFirst => GivenPriorities::larger_first(&read.system),
            PriorityOrder::SmallerFirst => GivenPriorities::smaller_first(&read.system),
        };
        let settings = Placement {
            seed: self.seed,
            budget: self.budget,
            method: self.method,
            reorder: self.reorder,
        };
        let (start, mut timed_out) = (Instant::now(), false);
        let go_on = |Progress { tried, failing, .. }| {
            if let Some(spinner) = spinner {
                spinner.set_message(format!(
                    "placements tried: {tried}; fewest tasks failing: {failing}"
                ));
            }
            timed_out = start.elapsed() >= self.time_limit.into();
            !timed_out
        };
        let placed = place(system, &given, &settings, self.options.budget(), go_on);
        (placed, timed_out)
    }

    /// `source` is the file of a single system. A batch has none, and is written as JSON Lines.
    fn answer(
        &self,
        read: &Reading,
        source: Option<&Source>,
        format: Option<Format>,
    ) -> Result<Answer> {
        let spinner = source.map(|_| terminal::spinner("searching"));
        let charged = self.options.allowance.charge(&read.system)?;
        let (placed, timed_out) = (self.place)
            .then(|| self.place(&charged, read, spinner.as_ref()))
            .unzip();
        let (placed, timed_out) = (placed.as_ref(), timed_out == Some(true));
        let (system, assignment) = match placed {
            Some(placed) => (&placed.system, &placed.assignment),
            None => (
                &*charged,
                &assign(&charged, self.method, self.options.budget()),
            ),
        };
        drop(spinner);
        let analysis = &assignment.analysis;
        let mut assigned = system.describe(&analysis.table);
        allowance::refund(&mut assigned, read.system.description());
        let result = Assigned {
            bounds: (Bounds::new(system, analysis, &[]).in_order(read.priority_order))
                .with_allowance(self.options.allowance.time()),
            found: assignment.verdict,
            method: self.method,
            placed,
            timed_out: timed_out.then_some(self.time_limit),
        };
        let text = if self.options.json {
            json::assignment(&result, &read.to_json(&assigned)?).into_diagnostic()?
        } else if source.is_none() {
            result.line()
        } else {
            result.text()
        };
        // JSON has a number for each spin priority, but a file keeps a `"max"` that still holds.
        if let Some(placed) = placed {
            assigned.clone_from(&placed.description);
            allowance::refund(&mut assigned, read.system.description());
        }
        let written = format
            .map(|format| match source {
                Some(source) => source.rewrite(read, &assigned, format),
                None => Ok(read.to_json(&assigned)? + "\n"),
            })
            .transpose()?;
        Ok(Answer {
            passed: result.verdict() == Feasibility::Schedulable,
            text,
            written: written.unwrap_or_default(),
        })
    }
}

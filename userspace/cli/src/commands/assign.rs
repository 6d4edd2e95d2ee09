//! `frap assign`: spin priorities chosen afresh, and processors too if asked.

use std::borrow::Cow;
use std::path::PathBuf;
use std::time::Instant;

use clap::ValueHint;
use frap_analysis::{
    Assignment, Duration, Method, Placement, Progress, System, TaskId, Verdict, assign_within,
    place_within,
};
use frap_files::{Format, Reading, Source};
use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Result};
use serde::Serialize;

use crate::allowance;
use crate::args::{choice, positive_time};
use crate::batch::Answer;
use crate::bounds::{self, Bounds, Options};
use crate::input::Systems;
use crate::status::Status;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{output, terminal, units};

/// About how long an answer in JSON is.
const BYTES_PER_BYTE_OF_SYSTEM: usize = 4;

const EXAMPLE: &str = "\
Examples:
  frap assign system.toml -o system.toml
  frap assign system.toml --place --seed 7 -o placed.toml";

/// Choose all spin priorities afresh, and with --place the processors too
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// How spin priorities are chosen: by our search, or by the paper's algorithm
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Method>(Method::NAMES))]
    method: Method,

    /// Move tasks that are not pinned between processors; priorities then follow deadlines
    #[arg(long)]
    place: bool,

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

#[derive(Serialize)]
struct Json<'a> {
    verdict: &'static str,
    #[serde(flatten)]
    bounds: bounds::Json<'a>,
    moved: Vec<&'a str>,
    timed_out: bool,
}

/// Like [`frap_analysis::Placed`], but a system that was not changed is not copied.
struct Chosen<'a> {
    system: Cow<'a, System>,
    assignment: Assignment,
    moved: Vec<TaskId>,
    /// Whether the time limit cut placement short.
    timed_out: bool,
}

pub fn run(args: Args) -> Result<Status> {
    let path = args.output.as_deref();
    let format_for = |source: &Source| path.map(|path| source.output_format(path)).transpose();
    let status = match args.options.input.systems()? {
        Systems::One(one) => {
            let (source, read) = *one;
            let answer = args.answer(&read, Some(&source), format_for(&source)?)?;
            terminal::print(answer.text)?;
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
    fn choose<'a>(&self, system: Cow<'a, System>, spinner: Option<&ProgressBar>) -> Chosen<'a> {
        if !self.place {
            return Chosen {
                assignment: assign_within(&system, self.method, self.options.budget()),
                system,
                moved: Vec::new(),
                timed_out: false,
            };
        }
        let settings = Placement {
            seed: self.seed,
            budget: self.budget,
            method: self.method,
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
        let placed = place_within(&system, &settings, self.options.budget(), go_on);
        Chosen {
            system: Cow::Owned(placed.system),
            assignment: placed.assignment,
            moved: placed.moved,
            timed_out,
        }
    }

    /// `source` is the file of a single system. A batch has none, and is written as JSON Lines.
    fn answer(
        &self,
        read: &Reading,
        source: Option<&Source>,
        format: Option<Format>,
    ) -> Result<Answer> {
        let file = &read.file;
        let spinner = source.map(|_| terminal::spinner("searching"));
        let placed = self.choose(
            self.options.allowance.charge(&file.system)?,
            spinner.as_ref(),
        );
        drop(spinner);
        let (verdict, analysis) = (placed.assignment.verdict, &placed.assignment.analysis);
        let mut assigned = placed.system.describe(&analysis.table);
        allowance::refund(&mut assigned, file.system.description());
        let bounds = (Bounds::new(&placed.system, analysis, &[]).in_order(read.priority_order))
            .with_allowance(self.options.allowance.time());
        let text = if self.options.json {
            let json = Json {
                verdict: verdict.name(),
                bounds: bounds.json(),
                moved: placed
                    .moved
                    .iter()
                    .map(|&task| &*placed.system.tasks()[task].name)
                    .collect(),
                timed_out: placed.timed_out,
            };
            let system = read.to_json(&assigned)?;
            // Growing by doubling would copy the text several times.
            let mut text = Vec::with_capacity(BYTES_PER_BYTE_OF_SYSTEM * system.len());
            serde_json::to_writer(&mut text, &json).into_diagnostic()?;
            // The system is JSON already, which serde would parse again before it took it in.
            text.pop();
            let mut text = String::from_utf8(text).into_diagnostic()?;
            text.extend([",\"system\":", &system, "}"]);
            text
        } else if source.is_none() {
            let cut_short = if placed.timed_out {
                ", at the time limit"
            } else {
                ""
            };
            format!("{verdict}, with {}{cut_short}", bounds.costs().phrase())
        } else {
            let mut paragraphs = bounds.paragraphs();
            paragraphs.extend(moves(&file.system, &placed));
            paragraphs.extend(placed.timed_out.then(|| {
                format!(
                    "Placement stopped at its --time-limit of {}. This is its best so far, and \
                     another run may get further.",
                    units::time(self.time_limit)
                )
            }));
            let (costs, advice) = (bounds.costs().advice(), self.advice(&placed));
            paragraphs.push(format!("{costs}\n{}.{advice}", bounds.verdict()));
            paragraphs.join("\n\n")
        };
        let written = format
            .map(|format| match source {
                Some(source) => source.rewrite(file, &assigned, format),
                None => Ok(read.to_json(&assigned)? + "\n"),
            })
            .transpose()?;
        Ok(Answer {
            passed: verdict == Verdict::Schedulable,
            text,
            written: written.unwrap_or_default(),
        })
    }

    fn advice(&self, chosen: &Chosen<'_>) -> String {
        let verdict = chosen.assignment.verdict;
        let advice = match (verdict, self.place, self.method) {
            (Verdict::Schedulable, ..) => return String::new(),
            (Verdict::Infeasible, false, _) => {
                "no spin priorities pass with this placement. Try --place"
            }
            (Verdict::Infeasible, true, _) => {
                "no placement passes. `frap analyze` says how much shorter the execution times would have to be"
            }
            (Verdict::Undecided, ..) if chosen.timed_out => {
                "another placement may pass. Try a longer --time-limit"
            }
            (Verdict::Undecided, _, Method::Paper) => {
                "other spin priorities may pass. Try --method search"
            }
            (Verdict::Undecided, false, _) => "other spin priorities may pass. Try --place",
            (Verdict::Undecided, true, _) => {
                "another placement may pass. Try another --seed or a larger --budget"
            }
        };
        format!("\nThe verdict is {verdict}: {advice}.")
    }
}

fn moves(before: &System, placed: &Chosen<'_>) -> Option<String> {
    let mut table = Table::new([Left("moved"), Right("from cpu"), Right("to cpu")]);
    for &id in &placed.moved {
        let (from, to) = (&before.tasks()[id], &placed.system.tasks()[id]);
        table.row([to.name.clone(), from.cpu.to_string(), to.cpu.to_string()]);
    }
    (!placed.moved.is_empty()).then(|| table.to_string())
}

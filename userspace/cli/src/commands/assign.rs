//! `frap assign`: spin priorities chosen afresh, and processors too if asked.

mod changes;

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueHint;
use frap_analysis::{GivenPriorities, Method, Placed, Placement, Progress, Verdict, assign, place};
use frap_formats::{Format, PriorityOrder, Reading, Source};
use frap_model::{Duration, System};
use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Result};
use serde::Serialize;
use strum::VariantArray;

use self::changes::Changes;
use crate::allowance;
use crate::args::{choice, positive_time};
use crate::batch::Answer;
use crate::bounds::{self, Bounds, Options};
use crate::input::Systems;
use crate::status::Status;
use crate::{output, terminal, units};

/// About how long an answer in JSON is.
const BYTES_PER_BYTE_OF_SYSTEM: usize = 4;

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

#[derive(Serialize)]
struct Json<'a> {
    verdict: &'static str,
    #[serde(flatten)]
    bounds: bounds::Json<'a>,
    moved: Vec<&'a str>,
    /// Absent without `--place`.
    #[serde(skip_serializing_if = "Option::is_none")]
    changes: Option<&'a Changes<'a>>,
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
        let changes = placed.map(Changes::of);
        let reorder_may_help = placed.is_some_and(|placed| placed.reorder_may_help);
        let mut assigned = system.describe(&analysis.table);
        allowance::refund(&mut assigned, read.system.description());
        let bounds = (Bounds::new(system, analysis, &[]).in_order(read.priority_order))
            .with_allowance(self.options.allowance.time());
        // The tasks that the file has may pass while it leaves out a part of the program.
        let verdict = match assignment.verdict {
            Verdict::Schedulable if !bounds.schedulable() => Verdict::Undecided,
            verdict => verdict,
        };
        let text = if self.options.json {
            let moved = placed.map(Placed::moved).unwrap_or_default();
            let json = Json {
                verdict: verdict.into(),
                bounds: bounds.json(),
                moved: (moved.iter())
                    .map(|&task| &*system.tasks()[task].name)
                    .collect(),
                changes: changes.as_ref(),
                timed_out,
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
            let mut line = format!("{verdict}, with {}", bounds.costs().phrase());
            line.extend(
                (verdict != assignment.verdict)
                    .then_some(", as the file has only a part of its program"),
            );
            line.extend(timed_out.then_some(", at the time limit"));
            line.extend(reorder_may_help.then_some("; --reorder may help"));
            line.extend(changes.map(|changes| format!("; {}", changes.phrase())));
            line
        } else {
            let mut paragraphs = bounds.paragraphs();
            paragraphs.extend(changes.map(|changes| changes.paragraph()));
            paragraphs.extend(timed_out.then(|| {
                format!(
                    "Placement stopped at its --time-limit of {}. This is its best so far, and \
                     another run may get further.",
                    units::time(self.time_limit)
                )
            }));
            let mut last = format!("{}\n{}.", bounds.costs().advice(), bounds.verdict());
            if let Some(advice) =
                self.advice(system, assignment.verdict, timed_out, reorder_may_help)
            {
                last += &format!("\nThe verdict is {verdict}: {advice}.");
            }
            if reorder_may_help {
                last += "\nThe file's order of priorities was kept, and it is not the order of the \
                         deadlines. If it may change, try --reorder.";
            }
            paragraphs.push(last);
            paragraphs.join("\n\n")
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
            passed: verdict == Verdict::Schedulable,
            text,
            written: written.unwrap_or_default(),
        })
    }

    /// What a verdict other than `schedulable` means, and what to try next.
    fn advice(
        &self,
        system: &System,
        verdict: Verdict,
        timed_out: bool,
        reorder_may_help: bool,
    ) -> Option<&'static str> {
        Some(match (verdict, self.place, self.method) {
            (Verdict::Schedulable, ..) => return None,
            (Verdict::Infeasible, false, _) => {
                "no spin priorities pass with this placement. Try --place"
            }
            (Verdict::Infeasible, true, _) if reorder_may_help => {
                "no task can move, and no spin priorities pass with these priorities"
            }
            (Verdict::Infeasible, true, _) => {
                "no placement passes. `frap analyze` says how much shorter the execution times would have to be"
            }
            (Verdict::Undecided, ..) if timed_out => {
                "another placement may pass. Try a longer --time-limit"
            }
            (Verdict::Undecided, _, Method::Paper) => {
                "other spin priorities may pass. Try --method search"
            }
            (Verdict::Undecided, false, _) => "other spin priorities may pass. Try --place",
            (Verdict::Undecided, true, _) if system.movable_tasks().is_empty() => {
                "no task can move, but other priorities or spin priorities may pass"
            }
            (Verdict::Undecided, true, _) => {
                "another placement may pass. Try another --seed or a larger --budget"
            }
        })
    }
}

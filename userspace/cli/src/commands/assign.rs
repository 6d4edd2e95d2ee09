//! `frap assign`: spin priorities chosen afresh, and processors too if asked.

use std::borrow::Cow;
use std::path::PathBuf;

use clap::ValueHint;
use frap_analysis::{
    Assignment, Method, Placement, Protocol, System, TaskId, Verdict, assign, place,
};
use frap_files::{Format, Reading, Source};
use miette::{IntoDiagnostic, Result};
use serde::Serialize;

use crate::allowance::{self, Allowance};
use crate::args::choice;
use crate::batch::Answer;
use crate::bounds::{self, Bounds};
use crate::input::{Input, Systems};
use crate::status::Status;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{output, terminal};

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

    #[command(flatten)]
    allowance: Allowance,

    /// Write the system with its assignment; in the input's format, comments and order are kept
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,

    /// Print JSON, one line for each system
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,
}

#[derive(Serialize)]
struct Json<'a> {
    verdict: &'static str,
    #[serde(flatten)]
    bounds: bounds::Json<'a>,
    moved: Vec<&'a str>,
}

/// Like [`frap_analysis::Placed`], but a system that was not changed is not copied.
struct Chosen<'a> {
    system: Cow<'a, System>,
    assignment: Assignment,
    moved: Vec<TaskId>,
}

pub fn run(args: Args) -> Result<Status> {
    let path = args.output.as_deref();
    let format_for = |source: &Source| path.map(|path| source.output_format(path)).transpose();
    let status = match args.input.systems()? {
        Systems::One(one) => {
            let (source, read) = *one;
            let answer = args.answer(&read, Some(&source), format_for(&source)?)?;
            terminal::print(answer.text)?;
            path.map_or(Ok(()), |path| output::write(path, answer.written))?;
            Status::of(answer.passed)
        }
        Systems::Several(batch) => {
            let format = format_for(&batch.first)?;
            batch.answer_each(args.json, path, |read| args.answer(read, None, format))?
        }
    };
    if let Some(path) = path.filter(|_| status != Status::ERROR) {
        terminal::note(format!("wrote {}", path.display()));
    }
    Ok(status)
}

impl Args {
    fn choose<'a>(&self, system: Cow<'a, System>) -> Chosen<'a> {
        let Self {
            method,
            seed,
            budget,
            ..
        } = *self;
        if self.place {
            let placed = place(
                &system,
                &Placement {
                    seed,
                    budget,
                    method,
                },
            );
            Chosen {
                system: Cow::Owned(placed.system),
                assignment: placed.assignment,
                moved: placed.moved,
            }
        } else {
            Chosen {
                assignment: assign(&system, method),
                system,
                moved: Vec::new(),
            }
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
        Protocol::Frap.admit(&file.system).into_diagnostic()?;
        let spinner = source.map(|_| terminal::spinner("searching"));
        let placed = self.choose(self.allowance.charge(&file.system)?);
        drop(spinner);
        let (verdict, analysis) = (placed.assignment.verdict, &placed.assignment.analysis);
        let mut assigned = placed.system.describe(&analysis.table);
        allowance::refund(&mut assigned, file.system.description());
        let bounds = Bounds::new(&placed.system, analysis, &[]).in_order(read.priority_order);
        let text = if self.json {
            let json = Json {
                verdict: verdict.name(),
                bounds: bounds.json(),
                moved: placed
                    .moved
                    .iter()
                    .map(|&task| &*placed.system.tasks()[task].name)
                    .collect(),
            };
            let mut text = serde_json::to_string(&json).into_diagnostic()?;
            // The system is JSON already, which serde would parse again before it took it in.
            text.pop();
            text.extend([",\"system\":", &read.to_json(&assigned)?, "}"]);
            text
        } else if source.is_none() {
            verdict.to_string()
        } else {
            let mut paragraphs = bounds.paragraphs();
            paragraphs.extend(moves(&file.system, &placed));
            paragraphs.push(format!("{}.{}", bounds.verdict(), self.advice(verdict)));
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

    fn advice(&self, verdict: Verdict) -> String {
        let advice = match (verdict, self.place, self.method) {
            (Verdict::Schedulable, ..) => return String::new(),
            (Verdict::Infeasible, false, _) => {
                "no spin priorities pass with this placement. Try --place"
            }
            (Verdict::Infeasible, true, _) => {
                "no placement passes. `frap analyze` says how far execution times must shrink"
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

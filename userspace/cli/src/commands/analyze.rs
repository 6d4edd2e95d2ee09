//! `frap analyze`: a response-time bound for each task.

use frap_analysis::{Analysis, Factor, Protocol, Solver, System, TaskId, analyze, scaling_factor};
use frap_files::{PriorityOrder, Reading};
use miette::{IntoDiagnostic, Result, miette};
use serde::Serialize;

use crate::allowance::Allowance;
use crate::args::choice;
use crate::batch::Answer;
use crate::bounds::{self, Bounds};
use crate::input::{Input, Systems};
use crate::report::ReportFile;
use crate::status::Status;
use crate::terminal;

const EXAMPLE: &str = "\
Examples:
  frap analyze system.toml --report bounds.html
  frap analyze tasks.csv --protocol msrp --explain planner
  frap generate --count 100 | frap analyze - --json";

/// Bound each task's response time
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// The locking protocol; all but frap set the file's spin priorities aside
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Protocol>(Protocol::NAMES))]
    protocol: Protocol,

    /// How blocking is maximised; both give the same bounds
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Solver>(Solver::NAMES))]
    solver: Solver,

    #[command(flatten)]
    allowance: Allowance,

    /// Say what costs this task the most, as is done for failing tasks; may be repeated
    #[arg(long, value_name = "TASK")]
    explain: Vec<String>,

    /// Give the scaling factor for each system of a batch too
    #[arg(long)]
    scaling: bool,

    #[command(flatten)]
    report: ReportFile,

    /// Print JSON, one line for each system
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,
}

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    bounds: bounds::Json<'a>,
    /// Absent if it was not looked for, and `null` if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    scaling_factor: Option<Option<f64>>,
}

pub fn run(args: Args) -> Result<Status> {
    let analyze = |system: &System| analyze(system, args.protocol, args.solver);
    let (source, read) = match args.input.systems()? {
        Systems::One(one) => *one,
        Systems::Several(batch) => {
            args.report.refuse_for_batch()?;
            return batch.answer_each(args.json, None, |read: &Reading| {
                let system = args.allowance.charge(&read.file.system)?;
                args.answer(&system, &analyze(&system), read.priority_order, true)
            });
        }
    };
    let system = args.allowance.charge(&read.file.system)?;
    let spinner = terminal::spinner("analysing");
    let analysis = analyze(&system);
    let answer = args.answer(&system, &analysis, read.priority_order, false)?;
    drop(spinner);
    terminal::print(answer.text)?;
    let title = format!("Analysis of {}", source.name());
    args.report.write(&title, &system, &analysis, None)?;
    Ok(Status::of(answer.passed))
}

impl Args {
    fn answer(
        &self,
        system: &System,
        analysis: &Analysis,
        order: PriorityOrder,
        in_batch: bool,
    ) -> Result<Answer> {
        self.protocol.admit(system).into_diagnostic()?;
        let asked = self.explain.iter().map(|name| task_named(system, name));
        let asked = asked.collect::<Result<Vec<_>>>()?;
        let bounds = Bounds::new(system, analysis, &asked).in_order(order);
        let factor = (self.scaling || !in_batch).then(|| scaling_factor(system, self.protocol));
        let passed = analysis.schedulable();
        let text = if self.json {
            let scaling_factor = factor.map(|factor| factor.map(Factor::as_f64));
            serde_json::to_string(&Json {
                bounds: bounds.json(),
                scaling_factor,
            })
            .into_diagnostic()?
        } else {
            let mut verdict = format!("{}.", bounds.verdict());
            verdict.extend(factor.map(|factor| format!(" {}", scaling(factor, passed))));
            let mut paragraphs = if in_batch {
                Vec::new()
            } else {
                bounds.paragraphs()
            };
            paragraphs.push(verdict);
            paragraphs.join("\n\n")
        };
        Ok(Answer {
            passed,
            text,
            written: String::new(),
        })
    }
}

fn task_named(system: &System, name: &str) -> Result<TaskId> {
    let found = system.tasks().iter().position(|task| task.name == name);
    found.ok_or_else(|| miette!("cannot explain {name:?}: the system has no such task"))
}

fn scaling(factor: Option<Factor>, schedulable: bool) -> String {
    match factor {
        Some(factor) if schedulable => format!("Execution times may grow by a factor of {factor}."),
        Some(factor) => format!("Execution times must shrink by a factor of {factor}."),
        None => "Even a thousandth of the execution times would fail.".to_owned(),
    }
}

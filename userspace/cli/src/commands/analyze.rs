//! `frap analyze`: a response-time bound for each task.

use std::borrow::Cow;

use frap_analysis::{Analysis, Scaling, Solver, analyze};
use frap_formats::Reading;
use frap_model::{System, TaskId};
use frap_report::{Bounds, Factors, json, size};
use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Result, miette};
use strum::VariantArray;

use crate::analysis_options::Options;
use crate::args::{AnyProtocol, choice};
use crate::batch::Answer;
use crate::input::{self, Systems};
use crate::report::ReportFile;
use crate::status::Status;
use crate::terminal;

/// From this [size] on the scaling factors can take seconds, so the verdict is shown
/// first.
const LARGE: usize = 2_000;
/// From this size on they can take minutes. One line of JSON cannot show the verdict first, so it
/// then has them only on request.
const VERY_LARGE: usize = 20_000;

const SEARCHING: &str = "Looking for the scaling factors, which --no-scaling leaves out.";

const EXAMPLE: &str = "\
Examples:
  frap analyze system.toml --report bounds.html
  frap analyze tasks.csv --protocol msrp --explain planner
  frap generate --count 100 | frap analyze - --json";

/// Bound each task's response time
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(flatten)]
    chosen: AnyProtocol,

    /// How blocking is maximised; both give the same bounds
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Solver>(Solver::VARIANTS))]
    solver: Solver,

    /// Say what costs this task the most, as is done for failing tasks; may be repeated
    #[arg(long, value_name = "TASK")]
    explain: Vec<String>,

    /// Give the scaling factors in a batch too, and in the JSON of a very large system
    #[arg(long)]
    scaling: bool,

    /// Leave the scaling factors out, which take most of the time
    #[arg(long, conflicts_with = "scaling")]
    no_scaling: bool,

    #[command(flatten)]
    report: ReportFile,

    #[command(flatten)]
    options: Options,
}

pub fn run(args: Args) -> Result<Status> {
    let (source, read) = match args.options.input.systems()? {
        Systems::One(one) => *one,
        Systems::Several(batch) => {
            args.report.refuse_for_batch()?;
            return batch.answer_each(args.options.json, None, |read| args.line_of_batch(read));
        }
    };
    input::note_unused_spins(&source, &read.system, args.chosen.protocol);
    let (system, asked) = args.admit(&read)?;
    let spinner = terminal::spinner("analysing");
    let analysis = args.analyze(&system);
    drop(spinner);
    let bounds = args.bounds(&read, &system, &analysis, &asked);
    args.print(&read, &bounds)?;
    let title = format!("Analysis of {}", source.name());
    args.report.write(&title, &bounds, None)?;
    Ok(Status::of(bounds.schedulable()))
}

impl Args {
    /// The system with its allowance, and the tasks to explain.
    fn admit<'a>(&self, read: &'a Reading) -> Result<(Cow<'a, System>, Vec<TaskId>)> {
        let system = &read.system;
        self.chosen.protocol.admit(system).into_diagnostic()?;
        let asked = self.explain.iter().map(|name| task_named(system, name));
        let asked = asked.collect::<Result<_>>()?;
        Ok((self.options.allowance.charge(system)?, asked))
    }

    fn analyze(&self, system: &System) -> Analysis {
        analyze(
            system,
            self.chosen.protocol,
            self.solver,
            self.options.budget(),
        )
    }

    fn bounds<'a>(
        &self,
        read: &Reading,
        system: &'a System,
        analysis: &'a Analysis,
        asked: &'a [TaskId],
    ) -> Bounds<'a> {
        (Bounds::new(system, analysis, asked).in_order(read.priority_order))
            .with_allowance(self.options.allowance.time())
    }

    fn factors(&self, read: &Reading, bounds: &Bounds, progress: Option<&ProgressBar>) -> Factors {
        let mut scaling = Scaling::new(&read.system, bounds.analysis);
        let allowance = self.options.allowance.time();
        (scaling.per_job, scaling.per_section) = (allowance, allowance);
        scaling.budget = self.options.budget();
        Factors::find(&scaling, &|message| {
            if let Some(progress) = progress {
                progress.set_message(message);
            }
        })
    }

    fn print(&self, read: &Reading, bounds: &Bounds) -> Result<()> {
        let size = size(&read.system);
        let find = || self.factors(read, bounds, Some(&terminal::spinner("scaling")));
        let verdict = format!("{}.", bounds.verdict());
        let advice = input::advice_on_sections(read, bounds.schedulable());
        if self.options.json {
            advice.into_iter().for_each(terminal::note);
            let too_slow = size >= VERY_LARGE && !self.scaling && !self.no_scaling;
            let wanted = !too_slow && !self.no_scaling;
            if too_slow {
                terminal::note(
                    "note: the system is very large, so only --scaling gives its scaling factors",
                );
            } else if wanted && size >= LARGE {
                terminal::note(format!("{verdict} {SEARCHING}"));
            }
            return terminal::print_json(&json::analysis(bounds, wanted.then(find)));
        }

        let mut paragraphs = bounds.paragraphs();
        paragraphs.extend(advice.map(str::to_owned));
        let (paragraphs, costs) = (paragraphs.join("\n\n"), bounds.costs().advice());
        let text = format!("{paragraphs}\n\n{costs}\n{verdict}");
        if self.no_scaling {
            terminal::print(text)
        } else if size < LARGE {
            terminal::print(format!("{text} {}", find().sentence()))
        } else {
            terminal::print(text)?;
            terminal::note(SEARCHING);
            terminal::print(find().sentence())
        }
    }

    fn line_of_batch(&self, read: &Reading) -> Result<Answer> {
        let (system, asked) = self.admit(read)?;
        let analysis = self.analyze(&system);
        let bounds = self.bounds(read, &system, &analysis, &asked);
        let factors = self.scaling.then(|| self.factors(read, &bounds, None));
        let text = if self.options.json {
            terminal::to_json(&json::analysis(&bounds, factors))?
        } else {
            let verdict = format!("{}.", bounds.verdict());
            let sentences = [verdict]
                .into_iter()
                .chain(factors.map(|factors| factors.sentence()));
            let sentences: Vec<_> = sentences.chain([bounds.costs().sentence()]).collect();
            sentences.join(" ")
        };
        Ok(Answer {
            passed: bounds.schedulable(),
            text,
            written: String::new(),
        })
    }
}

fn task_named(system: &System, name: &str) -> Result<TaskId> {
    let found = system.tasks().iter().position(|task| task.name == name);
    found.ok_or_else(|| miette!("cannot explain {name:?}: the system has no such task"))
}

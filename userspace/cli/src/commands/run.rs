//! `frap run`: a system's tasks on the kernel, checked against the protocol, the bounds and the file.

mod compare;
mod costs;
mod trial;

use std::fs::File;
use std::io::Seek;

use frap_check::{Verdict, Workload};
use frap_formats::PriorityOrder;
use frap_model::Duration;
use frap_report::Run;
use frap_rig::{Excerpt, stream};
use miette::{IntoDiagnostic, Result, WrapErr};

use self::costs::{Costs, Stated};
use self::trial::{Plan, Trial};
use crate::bounds::Bounds;
use crate::guest::Guest;
use crate::input::Input;
use crate::launch::{Length, Program, Work};
use crate::report::ScheduleFiles;
use crate::status::Status;
use crate::{args, health, outcome, terminal, units};

const EXAMPLE: &str = "\
Without a program, a synthetic thread runs for each task.

Examples:
  frap run system.toml --vm
  frap run system.toml --vm --report out.html -- ./robot
  frap run system.toml --vm --posix -- cyclictest --priority 80
  frap run system.toml --vm --protocol msrp --duration 2s
  frap run system.toml --vm --compare";

/// Run the tasks on the kernel, check its trace, and show response times beside the bounds
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(flatten)]
    protocol: args::KernelProtocol,
    /// Run under each of the five protocols in turn, and show their results side by side
    #[arg(long, conflicts_with_all = ["protocol", "trace"])]
    compare: bool,
    #[command(flatten)]
    length: Length,
    /// Decides where in each synthetic job its requests fall
    #[arg(long, default_value_t)]
    seed: u64,
    #[command(flatten)]
    stated: Stated,
    /// Print JSON. The program's own output then goes to standard error
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: ScheduleFiles,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    guest: Guest,
    #[command(flatten)]
    program: Program,
}

pub fn run(mut args: Args) -> Result<Status> {
    let protocol = args.protocol.protocol;
    let read = args.input.load(protocol)?;
    let (system, order) = (read.system, read.priority_order);
    let workload = match args.program.program.is_empty() {
        true => Workload::Synthetic,
        false => Workload::Program,
    };
    if workload == Workload::Program {
        args.guest.suit_a_program();
    }
    // A system that the kernel cannot take is refused before anything slow is done.
    frap_rig::Layout::priorities(&system).into_diagnostic()?;
    args.program.check(Some(&system))?;
    if !args.guest.is_wanted() {
        health::review(&system)?;
    }
    if !system.interrupts().is_empty() {
        terminal::note(
            "note: the bounds allow for the file's interrupts, but a run does not raise them",
        );
    }
    let plan = Plan {
        system: &system,
        file: args.input.file.display().to_string(),
        costs: Costs::new(&system, &args.stated, &args.guest, workload)?,
        work: Work {
            seed: args.seed,
            ..Work::new(&args.program, &args.length, args.json)
        },
        guest: &args.guest,
    };
    if args.compare {
        return compare::run(&plan, &args.files, args.json);
    }

    let spool = args.files.are_wanted().then(tempfile::tempfile);
    let mut spool = spool.transpose().into_diagnostic()?;
    let trial = plan.run(protocol, spool.as_mut())?;
    match args.json {
        true => terminal::print(trial.json(&args.guest)?.to_string())?,
        false => print(&trial, &args.guest)?,
    }
    if let Some(spool) = &mut spool {
        write_files(&args.files, &plan, &trial, order, spool)?;
    }
    Ok(Status::of(trial.judgement.verdict() == Verdict::Passed))
}

fn print(trial: &Trial, guest: &Guest) -> Result<()> {
    let length = units::time(Duration::from_ns(trial.judgement.outcome.duration_ns));
    let (setting, costs) = (
        guest.setting(),
        trial.costs.sentence(trial.analysis.protocol),
    );
    terminal::print(format!(
        "Ran on the kernel for {length}{setting}.\n{costs}\n"
    ))?;
    outcome::print(&trial.judgement)
}

fn write_files(
    files: &ScheduleFiles,
    plan: &Plan,
    trial: &Trial,
    order: PriorityOrder,
    spool: &mut File,
) -> Result<()> {
    let mut excerpt = Excerpt::new(plan.system, &trial.judgement, trial.ending.records);
    let read = spool.rewind().and_then(|()| {
        stream::read(spool, &mut |record| {
            excerpt.take(record);
            Ok(())
        })
    });
    read.into_diagnostic()
        .wrap_err("cannot read the trace again for the report")?;
    let (events, total) = excerpt.finish();
    let mut run = Run::new(&trial.judgement, &events);
    run.total_events = total;
    let title = format!("Run of {}{}", plan.file, plan.guest.setting());
    let bounds = Bounds::new(&trial.costs.charged, &trial.analysis, &[]).in_order(order);
    files.write(&title, &bounds.with_allowance(trial.costs.allowance), &run)
}

//! `frap run`: a system's tasks on the kernel, checked against the protocol, the bounds and the file.

use frap_model::{Duration, Protocol};
use frap_report::{Bounds, Schedule, json, text};
use frap_runner::{Costs, GlobalTable, Run, Runner, StatedCosts, Work};
use frap_trace::journal::Translated;
use frap_trace::{Verdict, Workload};
use miette::{IntoDiagnostic, Result};

use crate::guest::{self, Guest};
use crate::input::Input;
use crate::program::{Length, Program, review_machine};
use crate::report::ScheduleFiles;
use crate::status::Status;
use crate::{args, terminal};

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
    /// Add this to each job and critical section for the kernel's costs, in place of measuring them
    #[arg(long, value_name = "TIME", value_parser = args::time)]
    allowance: Option<Duration>,
    /// How long the kernel may take to run the most urgent task [default: what its overheads add up to]
    #[arg(long, value_name = "TIME", value_parser = args::time)]
    tolerance: Option<Duration>,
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

pub fn run(args: Args) -> Result<Status> {
    let read = args.input.load(args.protocol.protocol)?;
    let system = &read.system;
    let work = Work {
        seed: args.seed,
        duration: args.length.duration.into(),
        ..args.program.work(args.json)
    };
    let target = args.guest.target(&work.program);
    // A system that the kernel cannot take is refused before anything slow is done.
    GlobalTable::priorities(system)?;
    args.program.check(Some(system))?;
    review_machine(system, &target)?;
    if !system.interrupts().is_empty() {
        terminal::note(
            "note: the bounds allow for the file's interrupts, but a run does not raise them",
        );
    }
    args.program.note_turns(&target);
    let stated = StatedCosts {
        allowance: args.allowance,
        tolerance: args.tolerance,
        chose_overheads: args.input.chose_overheads(),
    };
    let released_by_kernel = system.without_posix_threads().into_diagnostic()?;
    let system = if work.posix {
        system
    } else {
        &released_by_kernel
    };
    let runner = Runner {
        system,
        file: args.input.file.display().to_string(),
        costs: Costs::new(system, stated, &target, work.workload())?,
        work,
        target: &target,
    };
    if args.compare {
        return args.compare(&runner);
    }

    let run = run_under(&runner, args.protocol.protocol, args.files.are_wanted())?;
    if args.json {
        terminal::print_json(&json::run(&run))?;
    } else {
        terminal::print(text::run(&run))?;
    }
    if let Some(recording) = &run.recording {
        let title = format!("Run of {}{}", runner.file, text::setting(run.platform));
        let bounds =
            Bounds::new(&run.costs.charged, &run.analysis, &[]).in_order(read.priority_order);
        let schedule = Schedule {
            judgement: &run.judgement,
            events: &Translated(recording, system),
        };
        (args.files).write(
            &title,
            &bounds.with_allowance(run.costs.allowance),
            schedule,
        )?;
    }
    Ok(Status::of(run.judgement.verdict() == Verdict::Passed))
}

fn run_under(runner: &Runner, protocol: Protocol, keep_records: bool) -> Result<Run> {
    // A program's own output would be in the spinner's way.
    let is_silent = runner.work.workload() == Workload::Synthetic;
    let spinner = is_silent
        .then(|| guest::spinner(runner.target))
        .transpose()?;
    let run = runner.run(protocol, keep_records)?;
    drop(spinner);
    if run.fails_by_costs {
        let cause = if run.costs.charged.overheads().is_some() {
            "the kernel's overheads make"
        } else {
            "the allowance makes"
        };
        terminal::note(format!(
            "note: only {cause} this system unschedulable under {protocol}"
        ));
    }
    Ok(run)
}

impl Args {
    fn compare(&self, runner: &Runner) -> Result<Status> {
        let (mut runs, mut refused) = (Vec::new(), Vec::new());
        for &protocol in args::kernel_protocols() {
            match protocol.admit(runner.system) {
                Ok(()) => {
                    terminal::note(format!("frap: running under {protocol}"));
                    runs.push(run_under(runner, protocol, false)?);
                }
                Err(reason) => refused.push((protocol, reason.to_string())),
            }
        }
        let platform = runner.target.platform();
        let title = format!("Comparison of {}{}", runner.file, text::setting(platform));
        let comparison = text::compare(&title, runner.system, &runs, refused);
        if self.json {
            terminal::print_json(&json::comparison(&comparison, &runs))?;
        } else {
            terminal::print(text::comparison(&comparison, platform))?;
        }
        self.files.write_comparison(&comparison)?;
        Ok(Status::of(comparison.verdict() == Verdict::Passed))
    }
}

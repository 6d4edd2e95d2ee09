//! `frap run`: a system's tasks on the kernel, checked against the protocol, the bounds and the file.

use std::collections::BTreeMap;
use std::io::Seek;

use frap_analysis::{
    Analysis, Duration, Protocol, Solver, System, analyze, analyze_table, is_schedulable,
};
use frap_check::{Claim, Judgement, Slack, Terms, Verdict, Workload};
use frap_report::Run;
use frap_rig::{Ending, Excerpt, Judge, Setup, stream};
use frap_vm::Clock;
use miette::{IntoDiagnostic, Result, WrapErr};

use crate::bounds::{Bounds, KernelCosts};
use crate::guest::Guest;
use crate::input::Input;
use crate::launch::{Length, Program, Work};
use crate::report::ScheduleFiles;
use crate::status::Status;
use crate::{allowance, args, calibration, health, outcome, terminal, units};

const EXAMPLE: &str = "\
Without a program, a synthetic thread runs for each task.

Examples:
  frap run system.toml --vm
  frap run system.toml --vm --report out.html -- ./robot
  frap run system.toml --vm --protocol msrp --duration 2s";

/// Run the tasks on the kernel, check its trace, and show response times beside the bounds
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(flatten)]
    protocol: args::KernelProtocol,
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

/// What `run` adds to the JSON of a checked schedule.
#[derive(serde::Serialize)]
struct Json {
    allowance_ns: u64,
    overheads_measured: bool,
    overheads_ns: Option<BTreeMap<&'static str, u64>>,
    /// `null` if times were not checked.
    tolerance_ns: Option<u64>,
    /// Absent outside a guest.
    #[serde(skip_serializing_if = "Option::is_none")]
    emulated_clock: Option<String>,
    lockstep: bool,
}

/// The kernel's costs, as this run counts them.
struct Costs {
    /// The system with all of them added.
    charged: System,
    measured: bool,
    allowance: Duration,
    terms: Terms,
}

/// The costs, and the bounds that follow from them.
type Case = (Costs, Analysis);

pub fn run(mut args: Args) -> Result<Status> {
    let protocol = args.protocol.protocol;
    let read = args.input.load(protocol)?;
    let (system, order) = (read.file.system, read.priority_order);
    if !args.program.program.is_empty() {
        args.guest.suit_a_program();
    }
    // A system that the kernel cannot take is refused before anything slow is done.
    frap_rig::Layout::priorities(&system).into_diagnostic()?;
    if !args.guest.is_wanted() {
        health::review(&system)?;
    }
    let costs = args.costs(&system)?;
    let analysis = analyze(&costs.charged, protocol, Solver::default());
    if !analysis.schedulable() && is_schedulable(&system, protocol, Solver::default()) {
        let cause = if costs.measured {
            "the kernel's overheads make"
        } else {
            "the allowance makes"
        };
        terminal::note(format!("note: only {cause} this system unschedulable"));
    }
    if !system.interrupts().is_empty() {
        terminal::note(
            "note: the bounds allow for the file's interrupts, but a run does not raise them",
        );
    }

    let mut spool = args
        .files
        .are_wanted()
        .then(tempfile::tempfile)
        .transpose()
        .into_diagnostic()?;
    let mut cases = vec![(costs, analysis)];
    cases.extend(args.for_numbered_locks(&cases[0])?);
    let (judgement, ending, (costs, analysis)) = args.trace(&system, &cases, spool.as_mut())?;
    args.print(costs, &judgement)?;
    if let Some(spool) = &mut spool {
        let mut excerpt = Excerpt::new(&system, &judgement, ending.records);
        let read = spool.rewind().and_then(|()| {
            stream::read(spool, &mut |record| {
                excerpt.take(record);
                Ok(())
            })
        });
        read.into_diagnostic()
            .wrap_err("cannot read the trace again for the report")?;
        let (events, total) = excerpt.finish();
        let mut run = Run::new(&judgement, &events);
        run.total_events = total;
        let title = format!(
            "Run of {}{}",
            args.input.file.display(),
            args.guest.setting()
        );
        let bounds = Bounds::new(&costs.charged, analysis, &[]).in_order(order);
        args.files
            .write(&title, &bounds.with_allowance(costs.allowance), &run)?;
    }
    Ok(Status::of(judgement.verdict() == Verdict::Passed))
}

impl Args {
    fn costs(&self, system: &System) -> Result<Costs> {
        // The host can stall a guest's CPU for any time, so no time means anything there.
        let timed = self.guest.clock() != Some(Clock::Host);
        let stated = system.overheads().is_some() || self.allowance.is_some();
        let needed = timed && (!stated || self.tolerance.is_none());
        let calibrated = needed
            .then(|| calibration::charge(system, &self.guest))
            .transpose()?;
        let tolerance_of = |system: &System| frap_rig::tolerance(system, self.guest.takes_turns());
        let derived = calibrated
            .as_ref()
            .map(tolerance_of)
            .max(Some(tolerance_of(system)));
        let tolerance = self.tolerance.or(derived).filter(|_| timed);

        let allowance = self.allowance.unwrap_or_default();
        // Kernel time that a small table or allowance leaves out is still not the program's fault.
        let real = match &calibrated {
            Some(calibrated) => Slack::charged(calibrated, Duration::ZERO),
            None => Slack::flat(tolerance.unwrap_or_default()),
        };
        // Where CPUs take turns, a job's time also holds the kernel's work on the others.
        let slack =
            Some(Slack::charged(system, allowance).max(real)).filter(|_| !self.guest.takes_turns());
        let workload = match self.program.program.is_empty() {
            true => Workload::Synthetic,
            false => Workload::Program,
        };
        let measured = calibrated.filter(|_| !stated);
        Ok(Costs {
            charged: allowance::charge(measured.as_ref().unwrap_or(system), allowance)?,
            measured: measured.is_some(),
            allowance,
            terms: Terms::new(workload, tolerance, slack),
        })
    }

    /// The bounds of the same table for a program that turns out to enter the kernel for every lock.
    fn for_numbered_locks(&self, (costs, analysis): &Case) -> Result<Option<Case>> {
        if self.program.program.is_empty() || costs.charged.extra_overheads().fast_path.is_zero() {
            return Ok(None);
        }
        let charged = costs.charged.without_fast_path().into_diagnostic()?;
        let analysis = match analysis.protocol {
            Protocol::Frap => analyze_table(&charged, &analysis.table, Solver::default()),
            protocol => analyze(&charged, protocol, Solver::default()),
        };
        Ok(Some((Costs { charged, ..*costs }, analysis)))
    }

    /// Runs the system, and judges it by the first of `cases`, or by the last if it took locks by
    /// number. The records also go to `spool`, from which a report is made.
    fn trace<'a>(
        &self,
        system: &System,
        cases: &'a [Case],
        spool: Option<&mut std::fs::File>,
    ) -> Result<(Judgement, Ending, &'a Case)> {
        let analyses = cases.iter().map(|(_, analysis)| analysis);
        let mut setup = Setup::new(system, &cases[0].1.table);
        setup.file = self.input.file.display().to_string();
        setup.longest_busy = analyses
            .map(Analysis::longest_busy_period)
            .max()
            .unwrap_or_default();
        let work = Work {
            program: self.program.program.clone(),
            seed: self.seed,
            duration: self.length.duration.into(),
            json: self.json,
        };
        let claims = Vec::from_iter(
            cases
                .iter()
                .map(|(costs, it)| Claim::new(&costs.charged, it)),
        );
        let judge = |claim| Judge::new(claim, system, cases[0].0.terms);
        let (mut judges, mut spool) = (
            Vec::from_iter(claims.iter().map(judge)),
            spool.map(stream::Writer::new),
        );
        let ending = work.trace(&setup, &self.guest, &mut |record| {
            judges.iter_mut().for_each(|judge| judge.take(record));
            spool.as_mut().map_or(Ok(()), |spool| spool.record(record))
        })?;
        spool
            .map_or(Ok(()), |spool| spool.finish(&ending))
            .into_diagnostic()?;
        let chosen = (cases.len() - 1) * usize::from(judges[0].saw_numbered_locks());
        Ok((
            judges.swap_remove(chosen).finish(&ending),
            ending,
            &cases[chosen],
        ))
    }

    fn print(&self, costs: &Costs, judgement: &Judgement) -> Result<()> {
        if self.json {
            let table = costs.charged.overheads().map(|table| {
                let entries = table
                    .entries()
                    .into_iter()
                    .chain(costs.charged.extra_overheads().entries());
                entries.map(|(key, time)| (key, time.as_ns())).collect()
            });
            let more = Json {
                allowance_ns: costs.allowance.as_ns(),
                overheads_measured: costs.measured,
                overheads_ns: table,
                tolerance_ns: costs.terms.tolerance.map(Duration::as_ns),
                emulated_clock: self.guest.clock().map(|clock| clock.to_string()),
                lockstep: self.guest.clock().is_some() && self.guest.is_lockstep(),
            };
            return terminal::print(outcome::json(judgement, &costs.included(), &more)?);
        }
        let length = units::time(Duration::from_ns(judgement.outcome.duration_ns));
        let (setting, costs) = (self.guest.setting(), costs.sentence());
        terminal::print(format!(
            "Ran on the kernel for {length}{setting}.\n{costs}\n"
        ))?;
        outcome::print(judgement)
    }
}

impl Costs {
    fn included(&self) -> KernelCosts {
        KernelCosts::new(&self.charged, self.allowance)
    }

    fn sentence(&self) -> String {
        match self.measured {
            true => {
                "The bounds include the overheads that were measured on this kernel.".to_owned()
            }
            false => self.included().sentence(),
        }
    }
}

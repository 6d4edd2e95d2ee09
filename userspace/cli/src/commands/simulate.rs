//! `frap simulate`: simulated schedules beside the bounds.

use clap::{ValueEnum, value_parser};
use frap_analysis::{Analysis, Budget, Solver, analyze};
use frap_model::{Duration, System};
use frap_report::{Bounds, KernelCosts, Schedule, json, text};
use frap_sim::{Releases, Scenario, Simulation, simulate};
use frap_trace::{Guarantee, Verdict};
use miette::{IntoDiagnostic, Result, WrapErr};

use crate::args::{AnyProtocol, positive_time};
use crate::batch::Answer;
use crate::input::{self, Input, Systems};
use crate::report::ScheduleFiles;
use crate::status::Status;
use crate::terminal;

const EXAMPLE: &str = "\
Examples:
  frap simulate system.toml --report out.html
  frap simulate system.toml --protocol mrsp --releases adversarial --attempts 1000
  frap simulate system.toml --releases periodic --duration 2s --trace out.json";

/// Simulate schedules, check them, and show the worst response times beside the bounds
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(flatten)]
    chosen: AnyProtocol,

    /// How jobs are released; several kinds follow one another
    #[arg(
        long,
        value_name = "KINDS",
        value_delimiter = ',',
        ignore_case = true,
        default_value = "periodic,random,adversarial"
    )]
    releases: Vec<Kind>,

    /// For how long periodic or random jobs are released [default: 20 of the longest period, or what --max-events allows]
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    duration: Option<Duration>,

    /// Adversarial attempts on each task [default: 50, or what --max-events allows]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    attempts: Option<u32>,

    /// The same seed gives the same schedule
    #[arg(long, default_value_t)]
    seed: u64,

    /// Stop after so many events, which take 32 bytes each
    #[arg(long, value_name = "N", default_value_t = Scenario::default().max_events as u32,
          value_parser = value_parser!(u32).range(1_000..=100_000_000))]
    max_events: u32,

    /// Print JSON, one line for each system
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    files: ScheduleFiles,

    #[command(flatten)]
    input: Input,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    /// Every period from the task's offset, as on the kernel
    Periodic,
    /// Sporadic, with some jobs shorter than their worst case
    Random,
    /// Arranged to delay one task at a time as long as possible
    Adversarial,
}

pub fn run(args: Args) -> Result<Status> {
    let (source, read) = match args.input.systems()? {
        Systems::One(one) => *one,
        Systems::Several(batch) => {
            args.files.refuse_for_batch()?;
            return batch.answer_each(args.json, None, |read| args.answer(&read.system));
        }
    };
    input::note_unused_spins(&source, &read.system, args.chosen.protocol);
    let system = read.system;
    let spinner = terminal::spinner("simulating");
    let (analysis, simulation) = args.simulate(&system)?;
    drop(spinner);
    if simulation.cut_short {
        let events = simulation.events.len();
        terminal::note(format!(
            "note: the simulation was cut short, at {events} events in all; see --max-events"
        ));
    }
    let judgement = simulation.judgement;
    let costs = KernelCosts::new(&system, args.chosen.protocol, Duration::ZERO);
    if args.json {
        terminal::print_json(&json::simulation(&judgement, costs))?;
    } else {
        terminal::print(text::simulation(&judgement, &costs))?;
    }
    let title = format!("Simulation of {}", source.name());
    let bounds = Bounds::new(&system, &analysis, &[]).in_order(read.priority_order);
    args.files.write(
        &title,
        &bounds,
        Schedule {
            judgement: &judgement,
            events: &simulation.events,
        },
    )?;
    Ok(Status::of(judgement.verdict() == Verdict::Passed))
}

impl Args {
    fn simulate(&self, system: &System) -> Result<(Analysis, Simulation)> {
        self.chosen.protocol.admit(system).into_diagnostic()?;
        let releases = self.releases.iter().map(|kind| match kind {
            Kind::Periodic => Releases::Periodic,
            Kind::Random => Releases::Random,
            Kind::Adversarial => Releases::Adversarial,
        });
        let scenario = Scenario {
            releases: releases.collect(),
            duration: self.duration,
            attempts: self.attempts,
            seed: self.seed,
            max_events: self.max_events as usize,
        };
        let analysis = analyze(
            system,
            self.chosen.protocol,
            Solver::default(),
            Budget::UNLIMITED,
        );
        let simulation = simulate(&Guarantee::new(system, &analysis), &scenario);
        Ok((
            analysis,
            simulation.into_diagnostic().wrap_err("cannot simulate")?,
        ))
    }

    fn answer(&self, system: &System) -> Result<Answer> {
        let judgement = self.simulate(system)?.1.judgement;
        let costs = KernelCosts::new(system, self.chosen.protocol, Duration::ZERO);
        let text = if self.json {
            terminal::to_json(&json::simulation(&judgement, costs))?
        } else {
            format!("{} {}", text::verdict(&judgement), costs.sentence())
        };
        Ok(Answer {
            passed: judgement.verdict() == Verdict::Passed,
            text,
            written: String::new(),
        })
    }
}

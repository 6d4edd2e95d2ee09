//! `frap measure`: a program's execution times and requests, written into its system file.

mod findings;
mod show;

use std::path::PathBuf;

use clap::{ValueHint, value_parser};
use frap_check::{Findings, Measured, TaskUsage, Usage, Verdict};
use frap_formats::Format;
use frap_model::{Duration, SpinTable, System, TaskDescription};
use frap_rig::posix::{Survey, Surveyor};
use frap_rig::{Setup, Translator, stream};
use frap_vm::Clock;
use miette::{IntoDiagnostic, Result};

use crate::guest::{self, Guest};
use crate::input::{self, Input};
use crate::launch::{Length, Program, Work};
use crate::status::Status;
use crate::{health, output};

/// How long after its time a job may come without its task seeming to have stopped. A measurement
/// knows no kernel costs, and may be on an ordinary kernel.
const LATENESS: Duration = Duration::from_ms(50);

const EXAMPLE: &str = "\
The file needs each task's name and period, and any guess at its other times.
With --posix, frap finds the tasks itself, and needs no file, patched kernel or module.

Examples:
  frap measure rough.toml --vm -o system.toml -- ./robot
  frap measure system.toml --margin 50% --duration 60s -o system.toml -- ./robot
  frap measure --posix -o system.toml -- ./robot";

/// Run a program, and write its system file with the times and requests that were observed
#[derive(clap::Args)]
// A changed argument moves to the end, so the file must be changed before the program.
#[command(mut_arg("file", |file| file.required(false).required_unless_present("posix")))]
#[command(after_help = EXAMPLE, mut_arg("program", |program| program.required(true)))]
pub struct Args {
    /// Where to write the file, which keeps its comments; it may be the input itself
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    output: PathBuf,
    /// Added to each observed time
    #[arg(long, value_name = "PERCENT", default_value = "20%", value_parser = percentage)]
    margin: f64,
    #[command(flatten)]
    length: Length,
    /// Print JSON. The program's own output then goes to standard error
    #[arg(long)]
    json: bool,
    /// How many CPUs the guest has, if there is no file to say
    #[arg(long, value_name = "N", default_value_t = 4, requires = "vm", conflicts_with = "file",
          value_parser = value_parser!(u16).range(1..), help_heading = guest::HEADING)]
    cpus: u16,
    #[command(flatten)]
    input: Option<Input>,
    #[command(flatten)]
    guest: Guest,
    #[command(flatten)]
    program: Program,
}

/// A bare `0.2` could mean a fifth or a five-hundredth, so the sign is needed.
fn percentage(text: &str) -> Result<f64, String> {
    let number = text
        .strip_suffix('%')
        .or(Some(text).filter(|&text| text == "0"));
    let percent = number.and_then(|it| it.trim().parse().ok());
    let percent: Option<f64> = percent.filter(|it| (0.0..=100_000.0).contains(it));
    (percent.map(|it| it / 100.0))
        .ok_or("it must be a percentage that is not negative, such as 20%".to_owned())
}

struct Measurement {
    /// The system to write, and what its tasks did.
    found: Option<Measured>,
    length: Duration,
    findings: Findings,
}

impl Measurement {
    fn tasks(&self) -> impl Iterator<Item = (&TaskDescription, &TaskUsage)> {
        (self.found.iter()).flat_map(|it| it.description.tasks.iter().zip(&it.tasks))
    }

    /// Figures from a program that went wrong, or from nothing at all, must not replace the file's.
    fn is_sound(&self) -> bool {
        self.findings.faults.is_empty() && self.tasks().any(|(_, usage)| usage.jobs > 0)
    }
}

pub fn run(mut args: Args) -> Result<Status> {
    args.guest.suit_a_program();
    let read = |input: &Input| -> Result<_> {
        let (source, options) = input.open()?;
        let file = input::read(&source, &options)?;
        Ok((source, file))
    };
    let read = args.input.as_ref().map(read).transpose()?;
    let format = match &read {
        Some((source, _)) => source.output_format(&args.output)?,
        None => Format::of_path(&args.output).map_or(Ok(Format::Toml), |_| {
            Format::for_new_systems(&args.output, 1)
        })?,
    };
    output::check_place(&args.output)?;

    let before = read.as_ref().map(|(_, file)| &file.system);
    let measurement = match args.input.as_ref().zip(before) {
        Some((input, system)) if !args.program.posix => args.measure(input, system)?,
        _ => args.survey(before)?,
    };
    if let Some(found) = measurement
        .found
        .as_ref()
        .filter(|_| measurement.is_sound())
    {
        let system = &found.description;
        let text = match &read {
            Some((source, file)) => source.rewrite_measured(file, system, format)?,
            None if format == Format::Toml => frap_formats::to_toml(system, None),
            None => frap_formats::to_json(system, None) + "\n",
        };
        output::write(&args.output, text)?;
    }
    match args.json {
        true => show::json(&args, &measurement)?,
        false => show::text(&args, &measurement, before)?,
    }
    Ok(Status::of(
        measurement.is_sound() && measurement.findings.verdict() == Verdict::Passed,
    ))
}

impl Args {
    fn work(&self) -> Work {
        Work::new(&self.program, &self.length, self.json)
    }

    fn lateness(&self) -> Duration {
        match self.guest.clock() {
            Some(Clock::Host) => Duration::MAX,
            Some(Clock::Virtual) | None => LATENESS,
        }
    }

    /// A program that names its tasks and locks.
    fn measure(&self, input: &Input, system: &System) -> Result<Measurement> {
        if !self.guest.is_wanted() {
            health::review(system)?;
        }
        let table = SpinTable::msrp(system);
        let mut setup = Setup::new(system, &table);
        (setup.file, setup.discovers) = (input.file.display().to_string(), true);
        let (mut translator, mut usage) =
            (Translator::new(system), Usage::new(system.tasks().len()));
        let ending = self.work().trace(&setup, &self.guest, &mut |record| {
            translator.take(record, &mut |observation| usage.observe(observation));
            Ok(())
        })?;
        let facts = translator.finish(&ending);
        let measured = usage.finish(facts.end, system, &ending.discovered, self.margin);
        Ok(Measurement {
            findings: findings::of(
                facts,
                (system, &measured),
                &ending.discovered,
                self.lateness(),
            ),
            found: Some(measured),
            length: Duration::from_ns(ending.length_ns),
        })
    }

    /// An unmodified POSIX program.
    fn survey(&self, file: Option<&System>) -> Result<Measurement> {
        self.program.check(None)?;
        let mut surveyor = Surveyor::default();
        (surveyor.file, surveyor.margin) = (file, self.margin);
        surveyor.processors = match self.guest.is_wanted() {
            true => file.map_or(self.cpus.into(), System::processors),
            false => std::thread::available_parallelism().map_or(1, usize::from),
        };

        let spool = tempfile::tempfile().into_diagnostic()?;
        let mut writer = stream::Writer::new(&spool);
        let ending = (self.work()).watch(&self.guest, surveyor.processors, &mut |record| {
            writer.record(record)
        })?;
        writer.finish(&ending).into_diagnostic()?;
        let Survey { found, facts, .. } = surveyor.survey(&spool, &ending).into_diagnostic()?;
        Ok(Measurement {
            findings: match &found {
                Some((system, measured)) => {
                    findings::of(facts, (system, measured), &[], self.lateness())
                }
                None => facts.judge(None, self.lateness()),
            },
            found: found.map(|(_, measured)| measured),
            length: Duration::from_ns(ending.length_ns),
        })
    }
}

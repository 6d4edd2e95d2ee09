//! `frap measure`: a program's execution times and requests, written into its system file.

mod caveats;
mod show;

use std::path::PathBuf;

use clap::{ValueHint, value_parser};
use frap_analysis::{Duration, Instant, Specification, SpinTable, System, TaskDescription};
use frap_check::{Measured, TaskUsage, Usage};
use frap_files::Format;
use frap_rig::posix::Surveyor;
use frap_rig::{Setup, Translator, stream};
use miette::{IntoDiagnostic, Result};

use self::caveats::Caveats;
use crate::guest::{self, Guest};
use crate::input::{self, Input};
use crate::launch::{Length, Program, Work};
use crate::status::Status;
use crate::{health, output};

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
    found: Option<(Specification, Measured)>,
    length: Duration,
    caveats: Caveats,
}

impl Measurement {
    fn tasks(&self) -> impl Iterator<Item = (&TaskDescription, &TaskUsage)> {
        (self.found.iter()).flat_map(|(_, it)| it.description.tasks.iter().zip(&it.tasks))
    }

    /// Figures from a program that went wrong, or from nothing at all, must not replace the file's.
    fn is_sound(&self) -> bool {
        self.caveats.faults.is_empty() && self.tasks().any(|(_, usage)| usage.jobs > 0)
    }
}

pub fn run(mut args: Args) -> Result<Status> {
    args.guest.suit_a_program();
    let read = |input: &Input| -> Result<_> {
        let (source, options) = input.open()?;
        let file = input::read(&source, &options)?.file;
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
    if let Some((system, _)) = measurement
        .found
        .as_ref()
        .filter(|_| measurement.is_sound())
    {
        let text = match &read {
            Some((source, file)) => source.rewrite_measured(file, system, format)?,
            None if format == Format::Toml => frap_files::specification_to_toml(system, None),
            None => frap_files::specification_to_json(system, None) + "\n",
        };
        output::write(&args.output, text)?;
    }
    match args.json {
        true => show::json(&args, &measurement)?,
        false => show::text(&args, &measurement, before)?,
    }
    Ok(Status::of(
        measurement.is_sound() && measurement.caveats.doubts.is_empty(),
    ))
}

impl Args {
    fn work(&self) -> Work {
        Work::new(&self.program, &self.length, self.json)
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
        let findings = translator.finish();
        let end = Instant::from_ns(findings.cut_at_ns.unwrap_or(ending.length_ns));
        let measured = usage.finish(end, system, &ending.discovered, self.margin);

        let mut caveats = Caveats::of(&ending);
        caveats.faults.splice(..0, findings.faults);
        caveats.remarks.extend(findings.remarks);
        caveats.compare(system, &measured, &ending);
        let mut specification = system.specification().clone();
        specification.description.clone_from(&measured.description);
        Ok(Measurement {
            found: Some((specification, measured)),
            length: Duration::from_ns(ending.length_ns),
            caveats,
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
        let survey = surveyor.survey(&spool).into_diagnostic()?;

        let mut caveats = Caveats::of(&ending);
        caveats.doubts.extend(survey.doubts);
        caveats.remarks.extend(survey.remarks);
        let found = survey.found.map(|(system, measured)| {
            caveats.compare(&system, &measured, &ending);
            (system.specification().clone(), measured)
        });
        let length = Duration::from_ns(ending.length_ns);
        Ok(Measurement {
            found,
            length,
            caveats,
        })
    }
}

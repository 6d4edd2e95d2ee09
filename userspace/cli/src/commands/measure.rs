//! `frap measure`: a program's execution times and requests, written into its system file.

use std::path::PathBuf;

use clap::{ValueHint, value_parser};
use frap_formats::Format;
use frap_report::{json, text};
use frap_runner::{Target, Work};
use frap_trace::Measurement;
use miette::Result;

use crate::guest::{self, Guest};
use crate::input::{self, Input};
use crate::program::{Length, Program, review_machine};
use crate::status::Status;
use crate::{output, terminal};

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
    /// How many CPUs the guest has, if there is no file to say [default: as many as the program uses]
    #[arg(long, value_name = "N", requires = "vm", conflicts_with = "file",
          value_parser = value_parser!(u16).range(1..), help_heading = guest::HEADING)]
    cpus: Option<u16>,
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
    let percent = number.and_then(|number| number.trim().parse().ok());
    let percent: Option<f64> = percent.filter(|percent| (0.0..=100_000.0).contains(percent));
    (percent.map(|percent| percent / 100.0))
        .ok_or("it must be a percentage that is not negative, such as 20%".to_owned())
}

pub fn run(args: Args) -> Result<Status> {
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
    let target = args.guest.target(&args.program.program);
    let work = Work {
        duration: args.length.duration.into(),
        ..args.program.work(args.json)
    };
    args.program.note_turns(&target);
    let mut measurement = match args.input.as_ref().zip(before) {
        Some((input, system)) if !args.program.posix => {
            review_machine(system, &target)?;
            frap_runner::measure(
                system,
                input.file.display().to_string(),
                &work,
                &target,
                args.margin,
            )?
        }
        _ => {
            args.program.check(None)?;
            frap_runner::infer(
                before,
                args.cpus.map(usize::from),
                &work,
                &target,
                args.margin,
            )?
        }
    };
    if measurement.is_sound() && !args.input.as_ref().is_some_and(Input::chose_overheads) {
        add_overheads(&mut measurement, &target, format);
    }
    if let Some(found) = measurement
        .measured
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
    let platform = target.platform();
    if args.json {
        terminal::note(format!("note: {}", text::no_proof(platform)));
        terminal::print_json(&json::measurement(&measurement, args.margin))?;
    } else {
        let written = (args.output.as_path(), args.margin);
        terminal::print(text::measurement(
            &measurement,
            before,
            &work,
            platform,
            written,
        ))?;
    }
    Ok(Status::of(measurement.passed()))
}

/// With the kernel's overheads in the file, `analyze` and `assign` charge what `run` will.
fn add_overheads(measurement: &mut Measurement, target: &Target, format: Format) {
    let cause = if format == Format::Sheet {
        "a task table cannot hold them, as a .toml file can".to_owned()
    } else {
        match frap_runner::add_overheads(measurement, target) {
            Ok(()) => return,
            Err(error) => error.to_string(),
        }
    };
    terminal::note(format!(
        "note: the file does not get the kernel's overheads here, so `frap run` may give higher bounds \
         than `frap analyze`: {cause}"
    ));
}

//! `frap doctor`: what on this machine would delay real-time tasks, and the cure for each.

use frap_model::Protocol;
use frap_report::{json, text};
use frap_runner::doctor::{Machine, cpus_of};
use miette::Result;

use crate::input::Input;
use crate::status::Status;
use crate::terminal;

const EXAMPLE: &str = "\
With a system file, only the CPUs of its tasks count as real-time; without one, all do.
Nothing is changed. The exit status is 1 if anything was found.

Examples:
  frap doctor
  frap doctor system.toml";

/// Check this machine for what would delay real-time tasks, and give the cure for each finding
#[derive(clap::Args)]
#[command(after_help = EXAMPLE, mut_arg("file", |file| file.required(false)))]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: Option<Input>,
}

pub fn run(args: Args) -> Result<Status> {
    let mut machine = Machine::this();
    if let Some(input) = &args.input {
        machine = machine.on(cpus_of(&input.load(Protocol::Frap)?.system));
    }
    let checks = [vec![machine.check_module()], machine.check_settings()].concat();
    if args.json {
        terminal::print_json(&json::checks(&machine.cpu_list(), &checks))?;
    } else {
        terminal::print(text::checks(&machine.cpu_list(), &checks))?;
    }
    Ok(Status::of(
        checks.iter().all(|check| check.finding.is_none()),
    ))
}

//! `frap doctor`: what on this machine would delay real-time tasks, and the cure for each.

use frap_model::Protocol;
use frap_rig::doctor::{Check, Machine, Severity};
use miette::Result;
use serde::Serialize;

use crate::input::Input;
use crate::status::Status;
use crate::{health, terminal, units};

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

#[derive(Serialize)]
struct Json<'a> {
    cpus: String,
    checks: &'a [Check],
}

pub fn run(args: Args) -> Result<Status> {
    let mut machine = Machine::this();
    if let Some(input) = &args.input {
        machine = machine.on(health::cpus_of(&input.load(Protocol::Frap)?.system));
    }
    let checks = [vec![machine.check_module()], machine.check_settings()].concat();
    let found = checks.iter().filter(|it| it.finding.is_some()).count();
    let cpus = machine.cpu_list();
    if args.json {
        terminal::print_json(&Json {
            cpus,
            checks: &checks,
        })?;
    } else {
        let lines = Vec::from_iter(checks.iter().map(paragraph)).join("\n");
        let summary = match found {
            0 => "Nothing was found.".to_owned(),
            _ => format!(
                "{}. The cures need root, and those that are commands last until the next boot.",
                units::count(found, "finding")
            ),
        };
        terminal::print(format!("Real-time CPUs: {cpus}\n\n{lines}\n\n{summary}"))?;
    }
    Ok(Status::of(found == 0))
}

fn paragraph(check: &Check) -> String {
    let Some(finding) = &check.finding else {
        return format!("{}: {}", check.topic, terminal::good("ok"));
    };
    let word = match finding.severity {
        Severity::Warning => "warning",
        _ => "no system can be loaded",
    };
    let problem = &finding.problem;
    format!(
        "{}: {}\n  Problem: {problem}.\n  Cure: {}.",
        check.topic,
        terminal::bad(word),
        finding.cure
    )
}

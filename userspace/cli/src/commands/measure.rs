//! `frap measure`: a program's execution times and requests, written into its system file.

use std::path::PathBuf;

use clap::ValueHint;
use frap_analysis::{Duration, Instant, Request, SpinTable, System, TaskId};
use frap_check::{Measured, Usage};
use frap_rig::{Ending, Findings, Setup, Translator};
use frap_vm::Clock;
use miette::Result;
use serde::Serialize;

use crate::guest::Guest;
use crate::input::{self, Input};
use crate::launch::{Length, Program, Work};
use crate::status::Status;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{health, output, terminal, units};

const EXAMPLE: &str = "\
The file needs each task's name and period, and any guess at its other times.

Examples:
  frap measure rough.toml --vm -o system.toml -- ./robot
  frap measure system.toml --margin 50% --duration 60s -o system.toml -- ./robot";

const NO_PROOF: &str = "These times are observations and no proof: a path that the program did not \
                        take in this run may be longer.";
const NO_HARDWARE: &str = "They come from emulation, so they show the program's structure, and are \
                           no worst case for real hardware.";

/// Run a program, and write its system file with the times and requests that were observed
#[derive(clap::Args)]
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
    #[command(flatten)]
    input: Input,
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

#[derive(Serialize)]
struct Json<'a> {
    /// Whether the file was written.
    written: bool,
    margin: f64,
    duration_ns: u64,
    tasks: Vec<TaskJson<'a>>,
    faults: &'a [String],
    doubts: &'a [String],
    remarks: &'a [String],
}

#[derive(Serialize)]
struct TaskJson<'a> {
    name: &'a str,
    jobs: u64,
    observed_wcet_ns: Option<u64>,
    wcet_ns: u64,
    requests: Vec<RequestJson<'a>>,
}

#[derive(Serialize)]
struct RequestJson<'a> {
    resource: &'a str,
    count: u32,
    length_ns: Option<u64>,
    nested: Vec<RequestJson<'a>>,
}

/// What a user should know besides the figures.
#[derive(Default)]
struct Caveats {
    faults: Vec<String>,
    doubts: Vec<String>,
    remarks: Vec<String>,
}

pub fn run(mut args: Args) -> Result<Status> {
    args.guest.suit_a_program();
    let (source, options) = args.input.open()?;
    let file = input::read(&source, &options)?.file;
    let (system, format) = (&file.system, source.output_format(&args.output)?);
    output::check_place(&args.output)?;
    if !args.guest.is_wanted() {
        health::review(system)?;
    }

    let (measured, ending, findings) = args.measure(system)?;
    let caveats = Caveats::of(system, &measured, &ending, findings);
    // Figures from a program that went wrong, or from nothing at all, must not replace the file's.
    let written = caveats.faults.is_empty() && measured.tasks.iter().any(|task| task.jobs > 0);
    if written {
        output::write(
            &args.output,
            source.rewrite_measured(&file, &measured.description, format)?,
        )?;
    }
    match args.json {
        true => args.print_json(&measured, &ending, &caveats, written)?,
        false => args.print(system, &measured, &ending, &caveats, written)?,
    }
    Ok(Status::of(written && caveats.doubts.is_empty()))
}

impl Args {
    fn measure(&self, system: &System) -> Result<(Measured, Ending, Findings)> {
        let table = SpinTable::msrp(system);
        let mut setup = Setup::new(system, &table);
        (setup.file, setup.discovers) = (self.input.file.display().to_string(), true);
        let work = Work {
            program: self.program.program.clone(),
            seed: 0,
            duration: self.length.duration.into(),
            json: self.json,
        };
        let (mut translator, mut usage) =
            (Translator::new(system), Usage::new(system.tasks().len()));
        let ending = work.trace(&setup, &self.guest, &mut |record| {
            translator.take(record, &mut |observation| usage.observe(observation));
            Ok(())
        })?;
        let findings = translator.finish();
        let end = Instant::from_ns(findings.cut_at_ns.unwrap_or(ending.length_ns));
        Ok((
            usage.finish(end, system, &ending.discovered, self.margin),
            ending,
            findings,
        ))
    }

    fn warning(&self) -> String {
        match self.guest.clock() {
            Some(Clock::Virtual) => format!("{NO_PROOF} {NO_HARDWARE}"),
            Some(Clock::Host) => {
                format!("{NO_PROOF} They also hold every stall of the guest by its host.")
            }
            None => NO_PROOF.to_owned(),
        }
    }

    fn print_json(
        &self,
        measured: &Measured,
        ending: &Ending,
        caveats: &Caveats,
        written: bool,
    ) -> Result<()> {
        fn requests(list: &[Request]) -> Vec<RequestJson<'_>> {
            Vec::from_iter(list.iter().map(|request| RequestJson {
                resource: &request.resource,
                count: request.count,
                length_ns: request.length.map(Duration::as_ns),
                nested: requests(&request.nested),
            }))
        }
        let tasks = measured.description.tasks.iter().zip(&measured.tasks);
        let tasks = tasks.map(|(task, usage)| TaskJson {
            name: &task.name,
            jobs: usage.jobs,
            observed_wcet_ns: (usage.jobs > 0).then(|| usage.wcet.as_ns()),
            wcet_ns: task.wcet.as_ns(),
            requests: requests(&task.requests),
        });
        terminal::note(format!("note: {}", self.warning()));
        terminal::print_json(&Json {
            written,
            margin: self.margin,
            duration_ns: ending.length_ns,
            tasks: tasks.collect(),
            faults: &caveats.faults,
            doubts: &caveats.doubts,
            remarks: &caveats.remarks,
        })
    }

    fn print(
        &self,
        system: &System,
        measured: &Measured,
        ending: &Ending,
        caveats: &Caveats,
        written: bool,
    ) -> Result<()> {
        let mut table = Table::new([
            Left("task"),
            Right("jobs"),
            Right("wcet was"),
            Right("observed"),
            Right("now"),
            Left("requests"),
        ]);
        for (id, (task, usage)) in measured
            .description
            .tasks
            .iter()
            .zip(&measured.tasks)
            .enumerate()
        {
            let time = |time, shown: bool| {
                if shown {
                    units::time(time)
                } else {
                    "-".to_owned()
                }
            };
            let real_time = !system.is_background(id);
            table.row([
                task.name.clone(),
                usage.jobs.to_string(),
                time(system.tasks()[id].wcet, real_time),
                time(usage.wcet, usage.jobs > 0),
                time(task.wcet, real_time),
                requests(&task.requests),
            ]);
        }
        let length = units::time(Duration::from_ns(ending.length_ns));
        let mut paragraphs = vec![
            format!(
                "Measured on the kernel for {length}{}.",
                self.guest.setting()
            ),
            table.to_string(),
        ];
        let lines = caveats
            .faults
            .iter()
            .chain(&caveats.doubts)
            .chain(&caveats.remarks);
        let lines: Vec<_> = lines.map(|line| units::sentence(line)).collect();
        paragraphs.extend((!lines.is_empty()).then(|| lines.join("\n")));
        let (out, margin) = (self.output.display(), self.margin * 100.0);
        paragraphs.push(match written {
            true => format!(
                "Wrote {out}, with a margin of {}% on each time.\n{}",
                margin as f32,
                self.warning()
            ),
            false => format!("{}: {out} was not written.", terminal::bad("Failed")),
        });
        terminal::print(paragraphs.join("\n\n"))
    }
}

/// `2 × state for 120 µs (1 × log for 10 µs)`.
fn requests(list: &[Request]) -> String {
    let text = |request: &Request| {
        let length = request
            .length
            .map_or(String::new(), |it| format!(" for {}", units::time(it)));
        let nested = match request.nested.is_empty() {
            true => String::new(),
            false => format!(" ({})", requests(&request.nested)),
        };
        format!("{} × {}{length}{nested}", request.count, request.resource)
    };
    list.iter().map(text).collect::<Vec<_>>().join(", ")
}

impl Caveats {
    fn of(system: &System, measured: &Measured, ending: &Ending, findings: Findings) -> Self {
        let mut it = Self {
            faults: findings.faults,
            doubts: Vec::from_iter(ending.doubt()),
            remarks: findings.remarks,
        };
        it.faults.extend(ending.fault());
        let name = |task: TaskId| &system.tasks()[task].name;
        for (id, usage) in measured
            .tasks
            .iter()
            .enumerate()
            .filter(|(id, _)| !system.is_background(*id))
        {
            if usage.jobs == 0 {
                it.doubts.push(format!(
                    "{} finished no job, so its `wcet` is as it was",
                    name(id)
                ));
            }
            if usage.sleeps > 0 {
                let times = units::count(usage.sleeps as usize, "time");
                it.remarks.push(format!(
                    "{} slept in mid-job {times}, which no bound allows for",
                    name(id)
                ));
            }
            let period = system.tasks()[id].period;
            if let Some(gap) = usage.shortest_period.filter(|&gap| gap * 10 < period * 9) {
                let [gap, period] = [gap, period].map(units::time);
                it.remarks.push(format!(
                    "two jobs of {} came {gap} apart, but its `period` is {period}",
                    name(id)
                ));
            }
        }
        let resources = &system.description().resources;
        for new in &ending.discovered {
            let nearest = resources
                .iter()
                .map(|it| &it.name)
                .filter(|it| strsim::damerau_levenshtein(it, new) <= 2);
            let advice = nearest
                .take(1)
                .map(|it| format!("; if {it:?} was meant, correct the program"))
                .collect::<String>();
            it.remarks.push(format!(
                "the program opened {new:?}, which the file lacked{advice}"
            ));
        }
        for (task, resource) in &measured.found {
            it.remarks.push(format!(
                "{} takes {resource}, which the file did not list",
                name(*task)
            ));
        }
        for (task, resource) in &measured.unseen {
            it.remarks.push(format!(
                "{} never took {resource}, so that request is as it was",
                name(*task)
            ));
        }
        it
    }
}

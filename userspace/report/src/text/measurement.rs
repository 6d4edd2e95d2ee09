//! A measurement, for the terminal and as JSON.

use frap_check::Findings;
use frap_model::{Duration, Request, System};
use frap_vm::Clock;
use miette::Result;
use serde::Serialize;

use super::{Args, Measurement};
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{terminal, units};

const NO_PROOF: &str = "These times are observations and no proof: a path that the program did not \
                        take in this run may be longer.";
const NO_HARDWARE: &str = "They come from emulation, so they show the program's structure, and are \
                           no worst case for real hardware.";

#[derive(Serialize)]
struct Json<'a> {
    /// Whether the file was written.
    written: bool,
    margin: f64,
    duration_ns: u64,
    tasks: Vec<TaskJson<'a>>,
    #[serde(flatten)]
    findings: &'a Findings,
}

#[derive(Serialize)]
struct TaskJson<'a> {
    name: &'a str,
    jobs: u64,
    /// `null` for a background task.
    period_ns: Option<u64>,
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

fn warning(args: &Args) -> String {
    match args.guest.clock() {
        Some(Clock::Virtual) => format!("{NO_PROOF} {NO_HARDWARE}"),
        Some(Clock::Host) => {
            format!("{NO_PROOF} They also hold every stall of the guest by its host.")
        }
        None => NO_PROOF.to_owned(),
    }
}

pub fn json(args: &Args, measurement: &Measurement) -> Result<()> {
    fn requests(list: &[Request]) -> Vec<RequestJson<'_>> {
        Vec::from_iter(list.iter().map(|request| RequestJson {
            resource: &request.resource,
            count: request.count,
            length_ns: request.length.map(Duration::as_ns),
            nested: requests(&request.nested),
        }))
    }
    let tasks = measurement.tasks().map(|(task, usage)| TaskJson {
        name: &task.name,
        jobs: usage.jobs,
        period_ns: Some(task.period.as_ns()).filter(|&it| it > 0),
        observed_wcet_ns: (usage.jobs > 0).then(|| usage.wcet.as_ns()),
        wcet_ns: task.wcet.as_ns(),
        requests: requests(&task.requests),
    });
    terminal::note(format!("note: {}", warning(args)));
    terminal::print_json(&Json {
        written: measurement.is_sound(),
        margin: args.margin,
        duration_ns: measurement.length.as_ns(),
        tasks: tasks.collect(),
        findings: &measurement.findings,
    })
}

/// `before` is the system of the file that was given, if any.
pub fn text(args: &Args, measurement: &Measurement, before: Option<&System>) -> Result<()> {
    let (length, setting) = (units::time(measurement.length), args.guest.setting());
    let place = if args.program.posix {
        "under Linux's own policies"
    } else {
        "on the kernel"
    };
    let mut paragraphs = vec![format!("Measured {place} for {length}{setting}.")];
    paragraphs.extend(
        measurement
            .found
            .is_some()
            .then(|| table(measurement, before).to_string()),
    );
    let Findings {
        faults,
        doubts,
        remarks,
    } = &measurement.findings;
    let lines = faults.iter().chain(doubts).chain(remarks);
    let lines: Vec<_> = lines.map(|line| units::sentence(line)).collect();
    paragraphs.extend((!lines.is_empty()).then(|| lines.join("\n")));
    let (out, margin) = (args.output.display(), (args.margin * 100.0) as f32);
    paragraphs.push(match measurement.is_sound() {
        true => format!(
            "Wrote {out}, with a margin of {margin}% on each time.\n{}",
            warning(args)
        ),
        false => format!("{}: {out} was not written.", terminal::bad("Failed")),
    });
    if measurement.is_sound() && !doubts.is_empty() {
        let word = terminal::bad("Inconclusive");
        paragraphs.push(format!(
            "{word}: for the reasons above, {out} may not cover all that the program does."
        ));
    }
    terminal::print(paragraphs.join("\n\n"))
}

fn table(measurement: &Measurement, before: Option<&System>) -> Table {
    let mut table = Table::new([
        Left("task"),
        Right("jobs"),
        Right("period"),
        Right("wcet was"),
        Right("observed"),
        Right("now"),
        Left("requests"),
    ]);
    let time = |time: Duration| {
        if time.is_zero() {
            "-".to_owned()
        } else {
            units::time(time)
        }
    };
    for (id, (task, usage)) in measurement.tasks().enumerate() {
        let was = before.and_then(|it| it.description().tasks.get(id));
        table.row([
            task.name.clone(),
            usage.jobs.to_string(),
            if task.period.is_zero() {
                "background".to_owned()
            } else {
                time(task.period)
            },
            time(was.map(|it| it.wcet).unwrap_or_default()),
            time(if usage.jobs > 0 {
                usage.wcet
            } else {
                Duration::ZERO
            }),
            time(task.wcet),
            requests(&task.requests),
        ]);
    }
    table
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

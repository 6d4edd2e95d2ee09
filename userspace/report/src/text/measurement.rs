//! A measurement of a program.

use std::path::Path;

use frap_model::{Duration, Request, System};
use frap_runner::{Platform, Work};
use frap_trace::{Findings, Measurement};

use super::setting;
use crate::findings::clause;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{style, units};

const NO_PROOF: &str = "These times are observations and no proof: a path that the program did not \
                        take in this run may be longer.";
const NO_HARDWARE: &str = "They come from emulation, so they show the program's structure, and are \
                           no worst case for real hardware.";

/// What times that were measured on this platform do not show.
pub fn no_proof(platform: Platform) -> String {
    match platform {
        Platform::Lockstep | Platform::Turns => format!("{NO_PROOF} {NO_HARDWARE}"),
        Platform::HostClock => {
            format!("{NO_PROOF} They also hold every stall of the guest by its host.")
        }
        Platform::Hardware => NO_PROOF.to_owned(),
    }
}

/// The measurement of `work`, which was written to `out` with this margin if it is sound. `before` is
/// the system of the file that was given, if any.
pub fn measurement(
    measurement: &Measurement,
    before: Option<&System>,
    work: &Work,
    platform: Platform,
    (out, margin): (&Path, f64),
) -> String {
    let (length, setting) = (units::time(measurement.length), setting(platform));
    let place = if work.posix {
        "under Linux's own policies"
    } else {
        "on the kernel"
    };
    let mut paragraphs = vec![format!("Measured {place} for {length}{setting}.")];
    paragraphs.extend(
        measurement
            .measured
            .is_some()
            .then(|| table(measurement, before).to_string()),
    );
    let Findings {
        faults,
        doubts,
        remarks,
    } = &measurement.findings;
    let lines = faults.iter().chain(doubts).chain(remarks);
    let lines: Vec<_> = lines
        .map(|finding| units::sentence(&clause(finding)))
        .collect();
    paragraphs.extend((!lines.is_empty()).then(|| lines.join("\n")));
    let (out, margin) = (out.display(), (margin * 100.0) as f32);
    paragraphs.push(if measurement.is_sound() {
        format!(
            "Wrote {out}, with a margin of {margin}% on each time.\n{}",
            no_proof(platform)
        )
    } else {
        format!("{}: {out} was not written.", style::bad("Failed"))
    });
    if measurement.is_sound() && !doubts.is_empty() {
        let word = style::bad("Inconclusive");
        paragraphs.push(format!(
            "{word}: for the reasons above, {out} may not cover all that the program does."
        ));
    }
    paragraphs.join("\n\n")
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
        let was = before.and_then(|system| system.description().tasks.get(id));
        table.row([
            task.name.clone(),
            usage.jobs.to_string(),
            match &task.after {
                Some(other) => format!("after {other}"),
                None if task.background => "background".to_owned(),
                None => time(task.period),
            },
            time(was.map(|task| task.wcet).unwrap_or_default()),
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
        let length = request.length.map_or(String::new(), |length| {
            format!(" for {}", units::time(length))
        });
        let nested = if request.nested.is_empty() {
            String::new()
        } else {
            format!(" ({})", requests(&request.nested))
        };
        format!("{} × {}{length}{nested}", request.count, request.resource)
    };
    list.iter().map(text).collect::<Vec<_>>().join(", ")
}

//! The report: one HTML page that loads nothing else.

mod bounds;
mod observed;
mod spin;

use std::io::{self, Write};

use frap_analysis::{Analysis, Duration, System, TaskId};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::Schedule;
use crate::units::count;

/// A longer schedule is cut down to its violations and each task's worst job.
pub const MAX_PAGE_EVENTS: usize = 200_000;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// Writes the verdict, the bounds and the spin priorities; with a schedule, also what was observed
/// and a picture of it that can be zoomed.
///
/// # Errors
///
/// Those of `out`.
pub fn write_page(
    out: &mut dyn Write,
    title: &str,
    system: &System,
    analysis: &Analysis,
    schedule: Option<Schedule>,
) -> io::Result<()> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(include_str!("../../assets/page.css"))) }
            }
            body {
                header {
                    h1 { (title) }
                    p.note {
                        (count(system.tasks().len(), "task")) ", "
                        (count(system.processors(), "processor")) ", "
                        (count(system.locks().len(), "lock"))
                    }
                    (verdict(analysis, schedule))
                }
                @if let Some(schedule) = schedule { (observed::sections(system, schedule)) }
                (bounds::section(system, analysis))
                (spin::section(system, analysis))
            }
        }
    };
    out.write_all(page.into_string().as_bytes())
}

fn verdict(analysis: &Analysis, schedule: Option<Schedule>) -> Markup {
    let failing = analysis.tasks.iter().filter(|task| task.fails());
    let passed = schedule.map_or(analysis.schedulable(), |seen| seen.outcome.passed());
    html! {
        p #verdict .passed[passed] .failed[!passed] {
            @match failing.count() {
                0 => strong { "Schedulable under " (analysis.protocol) "." },
                failing => {
                    strong { "Not schedulable under " (analysis.protocol) ":" }
                    " " (count(failing, "task")) " may miss a deadline."
                },
            }
            @if let Some(seen) = schedule { " " (crate::units::findings(seen.outcome)) "." }
        }
    }
}

/// A table of the tasks, by processor and most urgent first. `cells` gives a row after its name.
fn task_table(system: &System, headings: Markup, cells: impl Fn(TaskId) -> Markup) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { th { "CPU" } th.text { "Task" } (headings) } }
            @for cpu in 0..system.processors() {
                tbody {
                    @for (place, &id) in system.tasks_on(cpu).iter().enumerate() {
                        tr {
                            td.note { @if place == 0 { (cpu) } }
                            th.text scope="row" { bdi { (system.tasks()[id].name) } }
                            (cells(id))
                        }
                    }
                }
            }
        } }
    }
}

/// The style that gives an element's `property` the share that `part` is of `whole`.
fn share(property: &str, part: Duration, whole: Duration) -> String {
    format!("{property}:{:.2}%", 100.0 * part.ratio(whole))
}

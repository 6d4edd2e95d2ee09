//! The report: one HTML page that loads nothing else.

mod bounds;
mod observed;
mod spin;

use std::io::{self, Write};

use frap_analysis::{Analysis, Duration, System, TaskId};
use frap_check::{Judgement, Verdict};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::units::count;
use crate::{Run, Schedule, story};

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
    let judgement = schedule.map(|seen| Judgement::from(seen.outcome.clone()));
    let run = judgement
        .as_ref()
        .zip(schedule)
        .map(|(judgement, seen)| Run::new(judgement, seen.events));
    write(out, title, system, analysis, run.as_ref())
}

/// Like [`write_page`], with all that a run's judgement says.
///
/// # Errors
///
/// Those of `out`.
pub fn write_run_page(
    out: &mut dyn Write,
    title: &str,
    system: &System,
    analysis: &Analysis,
    run: &Run,
) -> io::Result<()> {
    write(out, title, system, analysis, Some(run))
}

fn write(
    out: &mut dyn Write,
    title: &str,
    system: &System,
    analysis: &Analysis,
    run: Option<&Run>,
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
                    (verdict(analysis, run))
                }
                @if let Some(run) = run { (observed::sections(system, run)) }
                (bounds::section(system, analysis))
                (spin::section(system, analysis))
            }
        }
    };
    out.write_all(page.into_string().as_bytes())
}

fn verdict(analysis: &Analysis, run: Option<&Run>) -> Markup {
    let failing = analysis.tasks.iter().filter(|task| task.fails());
    let passed = run.map_or(analysis.schedulable(), |run| {
        run.judgement.verdict() == Verdict::Passed
    });
    html! {
        div #verdict .passed[passed] .failed[!passed] {
            @match run.map(|run| run.judgement) {
                Some(judgement) => {
                    p { strong { (story::word(judgement.verdict())) ":" } " " (story::summary(judgement)) }
                    @for sort in &judgement.overruns { p { (story::overrun(sort)) } }
                    @for line in story::blame(judgement).into_iter().chain(story::caveats(judgement)) { p { (line) } }
                },
                None if analysis.schedulable() => p { strong { "Schedulable under " (analysis.protocol) "." } },
                None => p {
                    strong { "Not schedulable under " (analysis.protocol) ":" }
                    " " (count(failing.count(), "task")) " may miss a deadline."
                },
            }
            @if let Some(costs) = run.and_then(|run| run.costs.as_ref()) { p { (costs) } }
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

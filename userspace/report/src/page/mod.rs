//! The report: one HTML page that loads nothing else.

mod banner;
mod bounds;
mod chains;
mod comparison;
mod observed;
mod spin;

use std::io::{self, Write};

use frap_analysis::Analysis;
use frap_formats::PriorityOrder;
use frap_model::{Duration, Priority, System, TaskId};
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub use self::comparison::Comparison;
use crate::units::count;
use crate::{Bounds, KernelCosts, Schedule};

/// A longer schedule is cut down to its violations and each task's worst job.
pub const MAX_PAGE_EVENTS: usize = 200_000;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// The verdict, the bounds and the spin priorities; with a schedule, also what was observed and a
/// picture of it that can be zoomed.
pub struct Page<'a> {
    title: &'a str,
    order: PriorityOrder,
    costs: KernelCosts,
    system: &'a System,
    analysis: &'a Analysis,
    run: Option<Schedule<'a>>,
}

impl<'a> Page<'a> {
    /// The page of these bounds.
    pub fn new(title: &'a str, bounds: &Bounds<'a>, run: Option<Schedule<'a>>) -> Self {
        Self {
            title,
            order: bounds.order,
            costs: bounds.costs(),
            system: bounds.system,
            analysis: bounds.analysis,
            run,
        }
    }

    /// Writes it as HTML.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let observed = self
            .run
            .map(|run| observed::sections(self.system, &run))
            .transpose()?;
        let body = html! {
            @if let Some(observed) = observed { (observed) }
            (chains::section(self))
            (bounds::section(self))
            (spin::section(self))
        };
        write_document(out, self.title, self.system, &banner::section(self), &body)
    }

    /// A task's base priority or one of its spin priorities, as its file would have it.
    fn shown(&self, task: TaskId, priority: Priority) -> Priority {
        (self.order).shown(self.system, self.system.tasks()[task].cpu, priority)
    }

    /// The tasks that fail, and then the others by the share of its deadline that each needs.
    fn tightest_first(&self) -> Vec<TaskId> {
        let share = |id: TaskId| {
            let result = &self.analysis.tasks[id];
            (
                result.fails(),
                (self.system.tasks()[id].deadline)
                    .map_or(0.0, |deadline| result.demand().ratio(deadline)),
            )
        };
        let mut tasks: Vec<_> = (0..self.system.tasks().len()).collect();
        tasks.sort_by(|&a, &b| {
            share(b)
                .0
                .cmp(&share(a).0)
                .then(share(b).1.total_cmp(&share(a).1))
        });
        tasks
    }
}

fn write_document(
    out: &mut dyn Write,
    title: &str,
    system: &System,
    banner: &Markup,
    body: &Markup,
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
                    (banner)
                }
                (body)
            }
        }
    };
    out.write_all(page.into_string().as_bytes())
}

/// A table of these tasks. `cells` gives a row after its task's name and processor.
fn task_table(
    system: &System,
    tasks: &[TaskId],
    headings: Markup,
    cells: impl Fn(TaskId) -> Markup,
) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { th.text { "Task" } th.wide { "CPU" } (headings) } }
            tbody {
                @for &id in tasks {
                    tr {
                        th.text scope="row" { bdi { (system.tasks()[id].name) } }
                        td.note.wide { (system.tasks()[id].cpu) }
                        (cells(id))
                    }
                }
            }
        } }
    }
}

/// A sentence of the terminal's, with the keys that it quotes in backticks set as code.
fn with_keys(sentence: &str) -> Markup {
    let mut pieces = sentence.split('`').peekable();
    let is_key = |word: &&str| word.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    html! {
        (pieces.next().unwrap_or_default())
        @while let Some(piece) = pieces.next() {
            @match pieces.next_if(|_| is_key(&piece)) {
                Some(after) => { code { (piece) } (after) },
                None => { "`" (piece) },
            }
        }
    }
}

/// The style that gives an element's `property` the share that `part` is of `whole`.
fn share(property: &str, part: Duration, whole: Duration) -> String {
    format!("{property}:{:.2}%", 100.0 * part.ratio(whole))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_quoted_keys_become_code() {
        let shown = super::with_keys("a`<b> broke `fast_path`, and c`d").into_string();
        assert_eq!(shown, "a`&lt;b&gt; broke <code>fast_path</code>, and c`d");
    }
}

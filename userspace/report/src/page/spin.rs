//! The spin-priority table, with the ceilings of local locks.

use maud::{Markup, html};

use super::{Page, task_table};

pub(super) fn section(page: &Page) -> Markup {
    let (system, analysis) = (page.system, page.analysis);
    let headings = html! { th { "Priority" } th.text { "Lock and spin priority" } };
    let cells = |id: usize| {
        let task = &system.tasks()[id];
        let Some(base) = task.priority else {
            return html! { td {} td.text.note { "waits under every real-time task" } };
        };
        let entries = analysis.table.row(id).iter().map(|&(lock, spin)| {
            let (class, priority) = match system.local_ceiling(lock, id) {
                Some(ceiling) => ("local", ceiling),
                _ if spin >= system.top_priority(task.cpu) => ("top", spin),
                _ if spin > base => ("raised", spin),
                _ => ("base", spin),
            };
            (&system.locks()[lock].name, class, page.shown(id, priority))
        });
        html! {
            td { (page.shown(id, base)) }
            td.text.entries {
                @for (name, class, priority) in entries {
                    span.entry.(class) { bdi { (name) } " " b { (priority) } } " "
                }
            }
        }
    };
    html! {
        section #spin-priorities {
            h2 { "Spin priorities" }
            ul.legend {
                li { span.entry.base { "base priority" } }
                li { span.entry.raised { "raised" } }
                li { span.entry.top { "non-preemptive" } }
                li { span.entry.local { "ceiling of a local lock" } }
            }
            (task_table(system, &page.tightest_first(), headings, cells))
            p.note { "A " (if page.order == frap_formats::PriorityOrder::SmallerFirst { "smaller" } else { "larger" }) " priority is more urgent." }
        }
    }
}

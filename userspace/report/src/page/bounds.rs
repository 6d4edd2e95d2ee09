//! Each task's bound, stacked from its terms against its deadline.

use frap_analysis::{Schedulability, Term, Terms};
use frap_model::Duration;
use maud::{Markup, html};

use super::{Page, share, task_table};
use crate::units::time;

/// The term's letter, which is also the class that colours it.
fn letter(term: Term) -> &'static str {
    match term {
        Term::Execution => "C",
        Term::Suspension => "S",
        Term::SpinDelay => "E",
        Term::ArrivalBlocking => "B",
        Term::AdditionalBlocking => "W",
        Term::Interference => "I",
        Term::Overhead => "K",
    }
}

pub(super) fn section(page: &Page) -> Markup {
    let (system, analysis) = (page.system, page.analysis);
    let charged = (analysis.tasks.iter()).any(|task| !task.terms.overhead.is_zero());
    let sleeps = (analysis.tasks.iter()).any(|task| !task.terms.suspension.is_zero());
    let is_shown =
        move |term| (charged || term != Term::Overhead) && (sleeps || term != Term::Suspension);
    let parts = |terms: Terms| (terms.parts().into_iter()).filter(move |&(term, _)| is_shown(term));
    let has_jitter = (analysis.tasks.iter()).any(|task| !task.jitter().is_zero());
    let has_lead = (analysis.tasks.iter()).any(|task| !task.lead().is_zero());
    let headings = html! {
        th.wide { "Priority" }
        th.text { "Terms" }
        @for (term, _) in parts(Terms::default()) { th.wide title=(term) { (letter(term)) } }
        @if has_jitter { th.wide { "Jitter" } }
        @if has_lead { th.wide { "Lead" } }
        th { "Bound" }
        th { "Deadline" }
    };
    let cells = |id: usize| {
        let (task, result) = (&system.tasks()[id], &analysis.tasks[id]);
        let (Some(priority), Some(deadline)) = (task.priority, task.deadline) else {
            let others =
                parts(result.terms).count() + usize::from(has_jitter) + usize::from(has_lead);
            return html! { td.wide {} td.text.note colspan=(others + 3) { "background task" } };
        };
        // The terms must fit between when the first job is ready and the last one's deadline.
        let limit = result.lead() + deadline - result.jitter();
        let whole = result.terms.total().max(limit).max(Duration::from_ns(1));
        html! {
            td.wide { (page.shown(id, priority)) }
            td.chart { div.bar {
                @for (term, part) in parts(result.terms).filter(|(_, part)| !part.is_zero()) {
                    span class=(letter(term)) style=(share("width", part, whole))
                        title={ (term) " " (time(part)) } {}
                }
                i.deadline style=(share("left", limit, whole)) {}
            } }
            @for (_, part) in parts(result.terms) { td.wide.note[part.is_zero()] { (time(part)) } }
            @if has_jitter { td.wide { (time(result.jitter())) } }
            @if has_lead { td.wide { (time(result.lead())) } }
            @match result.schedulability {
                Schedulability::Meets => td { strong { (time(result.demand())) } },
                Schedulability::Misses => td.bad { "may miss" },
                Schedulability::GaveUp => td.bad { "gave up" },
            }
            td { (time(deadline)) }
        }
    };
    html! {
        section #bounds {
            h2 { "Bounds" }
            ul.legend {
                @for (term, _) in parts(Terms::default()) {
                    li { span class=(letter(term)) {} (letter(term)) " " (term) }
                }
                li { i.deadline {} "deadline" }
            }
            (task_table(system, &page.tightest_first(), headings, cells))
            @if has_lead {
                p.note {
                    "With a lead, the terms are of several jobs in a row. The last is due that much \
                     after the first, so its bound is that much less."
                }
            }
            @if system.tasks().iter().any(|task| task.after.is_some()) {
                p.note {
                    "The bound of a task with " code { "after" } " counts from when the first task of its \
                     line was due. Its jitter is the wait for its release."
                }
            }
            @if analysis.is_coarse() {
                p.note { "The system is very large, so these bounds are coarser than they could be." }
            }
            @if analysis.tasks.iter().any(|task| task.fails()) {
                p.note { "For a task with no bound, the terms are its demand within one deadline." }
            }
        }
    }
}

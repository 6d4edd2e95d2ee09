//! What a schedule showed: its violations, its picture, and response times against their bounds.

use frap_analysis::{Duration, System};
use frap_check::Outcome;
use maud::{Markup, PreEscaped, html};

use super::{MAX_PAGE_EVENTS, share, task_table};
use crate::timeline::Timeline;
use crate::units::{activity, percent, time};
use crate::{Run, viewer};

pub(super) fn sections(system: &System, run: &Run) -> Markup {
    let schedule = run.schedule();
    let timeline = Timeline::new(system, schedule, MAX_PAGE_EVENTS);
    html! {
        @if schedule.outcome.violation_count > 0 { (violations(schedule.outcome, &timeline)) }
        (picture(run))
        (responses(system, schedule.outcome, &timeline))
        script #schedule-data type="application/json" { (PreEscaped(viewer::data(system, &timeline))) }
        script type="module" { (PreEscaped(include_str!("../../assets/schedule.js"))) }
    }
}

fn violations(outcome: &Outcome, timeline: &Timeline) -> Markup {
    let unlisted = outcome.violation_count - outcome.violations.len() as u64;
    html! {
        section #violations {
            h2 { "Violations" }
            div.scroll.short { table { tbody {
                @for violation in &outcome.violations {
                    @let at = violation.time_ns.saturating_sub(timeline.start);
                    tr {
                        td { (time(Duration::from_ns(at))) }
                        td.text.bad { (violation.rule) }
                        td.text.entries { (violation.message) }
                        td { button data-time=(at) { "Show" } }
                    }
                }
            } } }
            @if unlisted > 0 { p.note { (unlisted) " more are not listed." } }
        }
    }
}

fn picture(run: &Run) -> Markup {
    html! {
        section #schedule {
            h2 { "Schedule" }
            div.controls {
                button #worst-job { "Worst job" }
                button #zoom-in { "Zoom in" }
                button #zoom-out { "Zoom out" }
                button #whole { "Whole trace" }
                output #view.note {}
            }
            figure {
                ul.legend {
                    li { span.running {} "running" }
                    li { span.spinning {} "spinning" }
                    li { span.holding {} "holding" }
                    li { span.pending {} "ready" }
                    li { b { "↑" } "release" }
                    li { b { "↓" } "deadline" }
                    li { b.bad { "✕" } "cancellation" }
                }
                div #viewport tabindex="0" { div #extent {
                    canvas #picture role="img" aria-label="What each task did over time" {}
                } }
            }
            p #detail.note { "Drag or use the arrow keys to move. Zoom with Ctrl and the wheel, or with + and −." }
            noscript { p { "The schedule needs JavaScript." } }
            @if run.total_events > MAX_PAGE_EVENTS as u64 {
                p #excerpt.note {
                    "All " (run.total_events) " events were checked. "
                    "This page holds those around the worst jobs and the violations."
                }
            }
        }
    }
}

fn responses(system: &System, outcome: &Outcome, timeline: &Timeline) -> Markup {
    let headings = html! {
        th.text { "Worst response against bound" }
        th { "Worst" } th { "Bound" } th { "Share" }
        th { "Jobs" } th { "Misses" } th { "Cancellations" } th { "Worst job" }
    };
    let worst_task = outcome.worst_task();
    let cells = |id: usize| {
        let task = &outcome.tasks[id];
        let worst = Duration::from_ns(task.max_response_ns);
        let limit = Duration::from_ns(task.bound_ns.unwrap_or(task.deadline_ns));
        let whole = worst.max(limit);
        html! {
            td.chart { div.bar {
                span.observed.over[worst > limit] style=(share("width", worst, whole)) {}
                i.limit style=(share("left", limit, whole)) {}
            } }
            td.bad[worst > limit] {
                @match task.worst_job {
                    Some(job) => { @if !job.finished { "over " } (time(worst)) },
                    None => "no job",
                }
            }
            td { @if task.bound_ns.is_some() { (time(limit)) } @else { "none" } }
            td { @if let Some(share) = task.share_of_bound() { (percent(share)) } }
            td { (task.jobs) }
            td.bad[task.deadline_misses > 0].note[task.deadline_misses == 0] { (task.deadline_misses) }
            td.note[task.cancellations == 0] { (task.cancellations) }
            td {
                @if let Some(job) = task.worst_job {
                    button.worst[worst_task == Some(id)] data-task=(id) data-job=(job.job)
                        disabled[!timeline.excerpt.touches(job.release_ns, job.release_ns)]
                    { "Show" }
                }
            }
        }
    };
    html! {
        section #responses {
            h2 { "Observed response times" }
            p.note { (activity(outcome)) "." }
            (task_table(system, headings, cells))
            @if !outcome.schedulable {
                p.note { "A task with no bound is drawn against its deadline." }
            }
        }
    }
}

//! What a schedule showed: its violations, its picture, and response times against their bounds.

use frap_model::{Duration, System, TaskId};
use frap_trace::{Judgement, Latencies};
use maud::{Markup, PreEscaped, html};

use super::{MAX_PAGE_EVENTS, share, task_table};
use crate::timeline::{Activity, Timeline};
use crate::units::{activity, percent, time};
use crate::{Schedule, viewer};

pub(super) fn sections(system: &System, run: &Schedule) -> std::io::Result<Markup> {
    let judgement = run.judgement;
    let timeline = Timeline::new(system, run, MAX_PAGE_EVENTS)?;
    Ok(html! {
        @if judgement.violation_count > 0 { (violations(judgement, &timeline)) }
        (picture(run, &timeline))
        (responses(system, run, &timeline))
        script #schedule-data type="application/json" { (PreEscaped(viewer::data(system, judgement, &timeline))) }
        script type="module" { (PreEscaped(include_str!("../../assets/schedule.js"))) }
    })
}

fn violations(judgement: &Judgement, timeline: &Timeline) -> Markup {
    let unlisted = judgement.violation_count - judgement.violations.len() as u64;
    html! {
        section #violations {
            h2 { "Violations" }
            div.scroll.short { table { tbody {
                @for violation in &judgement.violations {
                    @let at = violation.time_ns.saturating_sub(timeline.start);
                    tr {
                        td { (time(Duration::from_ns(at))) }
                        td.text.bad { "broke “" (violation.rule) "”" }
                        td.text.entries { (violation.message) }
                        td { button data-time=(at) { "Show" } }
                    }
                }
            } } }
            @if unlisted > 0 { p.note { (unlisted) " more are not listed." } }
        }
    }
}

fn picture(run: &Schedule, timeline: &Timeline) -> Markup {
    html! {
        section #schedule {
            h2 { "Schedule" }
            @let opening = opening_job(run, timeline);
            div.controls #opening data-wait[!run.judgement.went_wrong()] data-task=[opening.map(|(task, _)| task)] data-job=[opening.map(|(_, job)| job)] data-chain=[opening_chain(run.judgement)] {
                button #worst-job { "Worst job" }
                button #zoom-in { "Zoom in" }
                button #zoom-out { "Zoom out" }
                button #whole { "Whole trace" }
                label { input #related type="checkbox"; " Only the job's task, and those that delayed it" }
                output #view.note {}
            }
            figure {
                ul.legend {
                    li { span.running {} "running" }
                    li { span.spinning {} "spinning" }
                    li { span.holding {} "holding" }
                    li { span.pending {} "ready" }
                    @if timeline.rows.iter().any(|row| !row.sleeps.is_empty()) { li { span.asleep {} "asleep" } }
                    li { span.late {} "missed its deadline" }
                    li { b { "↑" } "release" }
                    li { b { "↓" } "deadline" }
                    li { b.cancel { "✕" } "cancellation" }
                    li { span.focus {} "the job shown" }
                    @if !run.judgement.chains.is_empty() { li { span.path {} "a chain's worst path" } }
                    @if run.judgement.violation_count > 0 { li { i.violation {} "the violation shown" } }
                    @if timeline.excerpt.total > MAX_PAGE_EVENTS { li { span.left-out {} "not on this page" } }
                }
                div #viewport tabindex="0" { div #extent {
                    canvas #picture role="img" aria-label="What each task did over time" {}
                } }
            }
            p #detail.note { "Drag or use the arrow keys to move. Zoom with Ctrl and the wheel, or with + and −." }
            noscript { p { "The schedule needs JavaScript." } }
            @if timeline.excerpt.total > MAX_PAGE_EVENTS {
                p #excerpt.note {
                    "All " (timeline.excerpt.total) " events were checked. "
                    "This page holds those around the worst jobs, the overruns and the violations."
                }
            }
        }
    }
}

/// The task and the number of the job that the picture opens on. An overrun comes first, as the
/// likely cause of whatever else went wrong, and then the worst job. If nothing went wrong, it is a
/// job that waited for a lock, of the task nearest to its bound.
fn opening_job(run: &Schedule, timeline: &Timeline) -> Option<(TaskId, u64)> {
    let judgement = run.judgement;
    if let Some((id, overrun)) = run.worst_overruns().next() {
        return Some((id, overrun.job));
    }
    let worst_job = |id: TaskId| Some((id, judgement.tasks[id].worst_job?.job));
    let waited = |id: TaskId| {
        let slices = timeline.rows[id].slices.iter();
        let mut waits = slices.filter(|slice| matches!(slice.activity, Activity::Spinning(_)));
        let longest = waits.clone().max_by_key(|slice| slice.end - slice.start)?;
        worst_job(id)
            .filter(|&(_, job)| waits.any(|slice| slice.job == job))
            .or(Some((id, longest.job)))
    };
    let waiting = worst_first(judgement)
        .into_iter()
        .filter(|_| !run.judgement.went_wrong())
        .find_map(waited);
    waiting.or_else(|| worst_job(judgement.worst_task()?))
}

/// The chain whose worst path the picture opens on in place of a job: one that went wrong or, if
/// nothing did, the one nearest to its bound. An overrun comes first all the same.
fn opening_chain(judgement: &Judgement) -> Option<usize> {
    let is_shown = |chain: &Latencies| {
        chain.worst_path.is_some() && (chain.went_wrong() || !judgement.went_wrong())
    };
    let chains = judgement.chains.iter().enumerate();
    let chains = chains.filter(|(_, chain)| judgement.overruns.is_empty() && is_shown(chain));
    let share = |chain: &Latencies| chain.share_of_bound().unwrap_or(f64::MAX);
    chains
        .max_by(|a, b| share(a.1).total_cmp(&share(b.1)))
        .map(|(index, _)| index)
}

fn worst_first(judgement: &Judgement) -> Vec<TaskId> {
    let mut tasks: Vec<_> = (0..judgement.tasks.len()).collect();
    tasks.sort_by(|&a, &b| judgement.tasks[b].cmp_severity(&judgement.tasks[a]));
    tasks
}

fn responses(system: &System, run: &Schedule, timeline: &Timeline) -> Markup {
    let judgement = run.judgement;
    let compares = judgement
        .tasks
        .iter()
        .any(|task| task.linux_response_ns.is_some());
    let headings = html! {
        th.text { "Response" }
        @if compares { th { "On Linux" } }
        th { "Worst" } th.wide { "Bound" } th { "Share" }
        th.wide { "Jobs" } th.wide { "Misses" } th.wide { "Cancellations" } th { "Job" }
    };
    let worst_task = judgement.worst_task();
    let cells = |id: usize| {
        let task = &judgement.tasks[id];
        let worst = Duration::from_ns(task.max_response_ns);
        let limit = Duration::from_ns(task.limit_ns());
        let whole = worst.max(limit);
        html! {
            td.chart { div.bar {
                span.observed.over[worst > limit] style=(share("width", worst, whole)) {}
                i.bound[task.bound_ns.is_some()].deadline[task.bound_ns.is_none()] style=(share("left", limit, whole)) {}
            } }
            @if compares { td { @if let Some(ns) = task.linux_response_ns { (time(Duration::from_ns(ns))) } } }
            td.bad[worst > limit] {
                @match task.worst_job {
                    Some(job) => { @if !job.finished { "over " } (time(worst)) },
                    None => "no job",
                }
            }
            td.wide { @if task.bound_ns.is_some() { (time(limit)) } @else { "none" } }
            td { @if let Some(share) = task.share_of_bound() { (percent(share)) } }
            td.wide { (task.jobs) }
            td.wide.bad[task.deadline_misses > 0].note[task.deadline_misses == 0] { (task.deadline_misses) }
            td.wide.note[task.cancellations == 0] { (task.cancellations) }
            td {
                @if let Some(job) = task.worst_job {
                    button.worst[worst_task == Some(id)] data-task=(id) data-job=(job.job)
                        disabled[!timeline.excerpt.touches(job.release_ns, job.release_ns)]
                    { "Show" }
                }
                @if let Some((_, overrun)) = run.worst_overruns().find(|&(task, _)| task == id) {
                    " "
                    button.overrun data-task=(id) data-job=(overrun.job)
                        disabled[!timeline.excerpt.touches(overrun.time_ns, overrun.time_ns)]
                    { "Overrun" }
                }
            }
        }
    };
    html! {
        section #responses {
            h2 { "Observed response times" }
            p.note { (activity(judgement)) "." }
            ul.legend {
                li { span.observed {} "worst response" }
                li { span.over {} "too long" }
                li { i.bound {} "bound" }
                @if !judgement.schedulable { li { i.deadline {} "deadline, for a task with no bound" } }
            }
            (task_table(system, &worst_first(judgement), headings, cells))
        }
    }
}

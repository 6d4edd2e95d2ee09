//! The page that sets several runs of one system side by side.

use std::io::{self, Write};

use frap_model::{Duration, Protocol, System, TaskId};
use frap_trace::{Judgement, Verdict};
use maud::{Markup, html};

use super::{share, with_keys, write_document};
use crate::units::{activity, time};
use crate::{Response, sentences};

/// One system under several protocols.
pub struct Comparison<'a> {
    /// The page's title.
    pub title: &'a str,
    /// The system.
    pub system: &'a System,
    /// The run under each protocol.
    pub runs: Vec<&'a Judgement>,
    /// The protocols that cannot take the system, each with the reason.
    pub refused: Vec<(Protocol, String)>,
    /// A sentence that says which of the kernel's costs the bounds include.
    pub costs: Option<String>,
}

impl Comparison<'_> {
    /// The worst verdict of any run.
    pub fn verdict(&self) -> Verdict {
        let any = |verdict| self.runs.iter().any(|run| run.verdict() == verdict);
        match (
            any(Verdict::Failed),
            any(Verdict::Inconclusive) || self.runs.is_empty(),
        ) {
            (true, _) => Verdict::Failed,
            (_, true) => Verdict::Inconclusive,
            _ => Verdict::Passed,
        }
    }

    /// Each real-time task's name, its deadline, and its response in each run.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (&str, String, Vec<Response>)> {
        self.tasks().map(|(id, deadline)| {
            let task = &self.system.tasks()[id];
            let responses = self.runs.iter().map(|run| &run.tasks[id]);
            (
                &*task.name,
                time(deadline),
                responses.map(Response::of).collect(),
            )
        })
    }

    /// Writes it as HTML.
    ///
    /// # Errors
    ///
    /// Those of `out`.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let body = html! {
            section #responses {
                h2 { "Observed response times" }
                ul.legend {
                    li { span.observed {} "worst response" }
                    li { span.over {} "too long" }
                    li { i.bound {} "bound" }
                    li { i.deadline {} "deadline, for a task with no bound" }
                }
                p.note { "The bars of one task share a scale. The tasks nearest to their deadlines come first." }
                div.scroll { table {
                    thead { tr {
                        th.text { "Task" } th.text { "Protocol" } th.text { "Response" }
                        th { "Worst" } th { "Bound" } th.wide { "Misses" } th.wide { "Deadline" }
                    } }
                    @for (id, deadline) in self.tightest_first() { (self.task(id, deadline)) }
                } }
            }
        };
        write_document(out, self.title, self.system, &self.banner(), &body)
    }

    /// Each real-time task, with its deadline.
    fn tasks(&self) -> impl Iterator<Item = (TaskId, Duration)> {
        let tasks = self.system.tasks().iter().enumerate();
        tasks.filter_map(|(id, task)| Some((id, task.deadline?)))
    }

    fn tightest_first(&self) -> Vec<(TaskId, Duration)> {
        let need = |&(id, deadline): &(TaskId, Duration)| self.scale(id).ratio(deadline);
        let mut tasks: Vec<_> = self.tasks().collect();
        tasks.sort_by(|a, b| need(b).total_cmp(&need(a)));
        tasks
    }

    /// The longest time that any of a task's bars must show.
    fn scale(&self, id: TaskId) -> Duration {
        let tasks = self.runs.iter().map(|run| &run.tasks[id]);
        let times = tasks.map(|task| task.max_response_ns.max(task.limit_ns()));
        Duration::from_ns(times.max().unwrap_or_default())
    }

    fn banner(&self) -> Markup {
        let passed = self.verdict() == Verdict::Passed;
        html! {
            div #verdict .passed[passed] .failed[!passed] {
                @for run in &self.runs {
                    p {
                        strong.bad[run.verdict() != Verdict::Passed] { (run.verdict()) ":" }
                        " " (sentences::summary(run)) " " span.note { (activity(run)) "." }
                    }
                    @for line in sentences::problems(run) { p.reasons { (with_keys(&line)) } }
                }
                @for (_, reason) in &self.refused { p { strong { "Not run:" } " " (reason) "." } }
                @if let Some(costs) = &self.costs { p.note { (with_keys(costs)) } }
            }
        }
    }

    fn task(&self, id: TaskId, deadline: Duration) -> Markup {
        let (declared, whole) = (&self.system.tasks()[id], self.scale(id));
        html! {
            tbody {
                @for (index, run) in self.runs.iter().enumerate() {
                    @let task = &run.tasks[id];
                    @let response = Response::of(task);
                    @let limit = Duration::from_ns(task.limit_ns());
                    tr {
                        th.text scope="row" { @if index == 0 { bdi { (declared.name) } } }
                        td.text { (run.protocol) }
                        td.chart { div.bar {
                            span.observed.over[response.went_wrong]
                                style=(share("width", Duration::from_ns(task.max_response_ns), whole)) {}
                            i.bound[task.bound_ns.is_some()].deadline[task.bound_ns.is_none()]
                                style=(share("left", limit, whole)) {}
                        } }
                        td.bad[response.went_wrong] { (response.worst) }
                        td { (response.bound) }
                        td.wide.bad[task.deadline_misses > 0].note[task.deadline_misses == 0] { (task.deadline_misses) }
                        td.wide.note { @if index == 0 { (time(deadline)) } }
                    }
                }
            }
        }
    }
}

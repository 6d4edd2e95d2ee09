//! Why a task has the bound that it has, in words, alike on the page and in the terminal.

use std::cmp::Reverse;

use frap_analysis::{Analysis, Explainer, Schedulability};
use frap_model::{Duration, System, TaskId};

use crate::units;

/// Costs named on each line.
const COSTS: usize = 3;

/// The explanation of one task's result.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reasons {
    /// The sentences that follow the task's name.
    pub(crate) finding: String,
    /// For each kind of cause, such as `resources`, the largest few with their costs.
    pub(crate) causes: Vec<(&'static str, String)>,
}

impl Reasons {
    /// `explainer` must be of this system and analysis.
    pub(crate) fn new(
        system: &System,
        analysis: &Analysis,
        explainer: &Explainer,
        id: TaskId,
    ) -> Self {
        let result = &analysis.tasks[id];
        if let Some(other) = result.lacks {
            let how = if system.predecessors(id).any(|earlier| earlier == other) {
                "comes before it"
            } else {
                "can delay it"
            };
            let other = &system.tasks()[other].name;
            return Self {
                finding: format!("has no bound, since {other} has none and {how}."),
                causes: Vec::new(),
            };
        }
        let Some(deadline) = system.tasks()[id].deadline.filter(|_| result.jobs() > 0) else {
            let finding = if system.tasks()[id].is_background() {
                "is a background task, with no deadline to meet."
            } else {
                "has no bound: the analysis was given up before it came to this task."
            };
            return Self {
                finding: finding.to_owned(),
                causes: Vec::new(),
            };
        };
        let explanation = explainer.explain(id);
        let terms = explanation.terms.into_iter();
        let mut terms: Vec<_> = terms.map(|(term, cost)| (term.to_string(), cost)).collect();
        let jitter = system.tasks()[id]
            .after
            .map_or("jitter", |_| "wait for its release");
        terms.push((jitter.to_owned(), result.jitter()));
        terms.sort_by_key(|&(_, cost)| Reverse(cost));
        let task = |task: TaskId| system.tasks()[task].name.clone();
        let remote = |id: TaskId| format!("{} (cpu {})", task(id), system.tasks()[id].cpu);
        let causes = [
            largest("terms", terms, |term| term),
            largest("resources", explanation.locks, |lock| {
                system.locks()[lock].name.clone()
            }),
            largest("remote tasks", explanation.remote_tasks, remote),
            largest("local tasks", explanation.local_tasks, task),
            largest(
                "given",
                vec![("blocking", explanation.given_blocking)],
                str::to_owned,
            ),
            largest("interrupts", explainer.interrupts(id), |index| {
                system.interrupts()[index].name.clone()
            }),
        ];
        Self {
            finding: finding(analysis, id, deadline),
            causes: causes.into_iter().flatten().collect(),
        }
    }
}

fn finding(analysis: &Analysis, id: TaskId, deadline: Duration) -> String {
    let result = &analysis.tasks[id];
    let total = result.demand();
    // Rounding must not hide or inflate a narrow margin.
    let shown = if (total.ratio(deadline) - 1.0).abs() < 0.002 {
        units::exact_time
    } else {
        units::time
    };
    let (total, deadline) = (shown(total), shown(deadline));
    let mut text = match result.schedulability {
        Schedulability::Meets => format!("needs at most {total} of its deadline of {deadline}."),
        Schedulability::Misses => format!("may need {total} within its deadline of {deadline}."),
        Schedulability::GaveUp => format!(
            "has no bound: the search for one was given up. \
             It may need {total} within its deadline of {deadline}."
        ),
    };
    if let jobs @ 2.. = result.jobs() {
        text += &format!(
            " That is the last of {jobs} jobs in a row, which is due {} after the first. \
             The costs are of all of them.",
            units::time(result.lead())
        );
    }
    text
}

fn largest<T>(
    label: &'static str,
    costs: Vec<(T, Duration)>,
    name: impl Fn(T) -> String,
) -> Option<(&'static str, String)> {
    let costs = costs.into_iter().filter(|(_, cost)| !cost.is_zero());
    let shown = |(source, cost)| format!("{} {}", name(source), units::time(cost));
    let costs: Vec<_> = costs.take(COSTS).map(shown).collect();
    (!costs.is_empty()).then(|| (label, costs.join(", ")))
}

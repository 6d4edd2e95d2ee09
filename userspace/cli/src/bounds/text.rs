//! An analysis as tables and sentences.

use std::collections::BTreeMap;

use frap_analysis::{Duration, Outcome, TaskId};

use super::Bounds;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{terminal, units};

/// Failing tasks that are explained unasked.
const EXPLAINED: usize = 3;
/// Costs named on each line of an explanation.
const COSTS: usize = 3;

const LEGEND: &str =
    "C execution, E spin delay, B arrival blocking, W additional blocking, I interference";

impl Bounds<'_> {
    /// The bounds, the spin priorities and the explanations, as paragraphs.
    pub fn paragraphs(&self) -> Vec<String> {
        let mut paragraphs = vec![self.bounds_table()];
        paragraphs.extend(self.spin_table());
        let unasked = || self.failing().filter(|task| !self.asked.contains(task));
        let explained = self.asked.iter().copied().chain(unasked().take(EXPLAINED));
        paragraphs.extend(explained.map(|task| self.explanation_text(task)));
        if let more @ 1.. = unasked().skip(EXPLAINED).count() {
            paragraphs.push(format!(
                "Not explained here: {}. `frap analyze --explain TASK` shows any.",
                units::count(more, "more failing task")
            ));
        }
        paragraphs
    }

    /// The verdict, on one line.
    pub fn verdict(&self) -> String {
        let (protocol, tasks) = (self.analysis.protocol, self.system.tasks().len());
        match self.failing().count() {
            0 => format!("{} under {protocol}", terminal::good("Schedulable")),
            failing => format!(
                "{} under {protocol}: {failing} of {} may miss a deadline",
                terminal::bad("Not schedulable"),
                units::count(tasks, "task"),
            ),
        }
    }

    /// Processor by processor, most urgent first.
    fn tasks_in_order(&self) -> impl Iterator<Item = TaskId> {
        (0..self.system.processors()).flat_map(|cpu| self.system.tasks_on(cpu).iter().copied())
    }

    fn bounds_table(&self) -> String {
        let charged = self.system.overheads().is_some();
        let numbers = ["cpu", "priority", "C", "E", "B", "W", "I"].into_iter();
        let numbers = numbers
            .chain(charged.then_some("overhead"))
            .chain(["bound", "deadline"]);
        let mut table = Table::new(
            [Left("task")]
                .into_iter()
                .chain(numbers.map(Right))
                .chain([Left("")]),
        );
        for id in self.tasks_in_order() {
            let (task, result) = (&self.system.tasks()[id], &self.analysis.tasks[id]);
            let terms = &result.terms;
            let mut row = vec![
                task.name.clone(),
                task.cpu.to_string(),
                self.shown(id, task.priority).to_string(),
            ];
            row.extend(
                [
                    terms.execution,
                    terms.spin_delay,
                    terms.arrival_blocking,
                    terms.additional_blocking,
                    terms.interference,
                ]
                .map(units::time),
            );
            row.extend(charged.then(|| units::time(terms.overhead)));
            row.push(result.bound().map_or("none".to_owned(), units::time));
            row.push(units::time(task.deadline));
            row.push(match result.outcome {
                Outcome::Meets => terminal::good("ok"),
                Outcome::Misses => terminal::bad("may miss"),
                Outcome::GaveUp => terminal::bad("gave up"),
            });
            table.row(row);
        }
        format!("{table}\n{LEGEND}")
    }

    /// A row for each priority at which a task spins. Nobody waits for a local lock.
    fn spin_table(&self) -> Option<String> {
        let mut rows = Vec::new();
        for id in self.tasks_in_order() {
            let mut levels: BTreeMap<_, Vec<&str>> = BTreeMap::new();
            for &(lock, spin) in self.analysis.table.row(id) {
                if self.system.is_global(lock) {
                    levels
                        .entry(spin)
                        .or_default()
                        .push(&self.system.locks()[lock].name);
                }
            }
            rows.extend(levels.iter().rev().map(|(spin, locks)| {
                let locks = match locks.len() {
                    count @ 4.. if levels.len() == 1 => format!("all its {count} global locks"),
                    _ => locks.join(", "),
                };
                [
                    self.system.tasks()[id].name.clone(),
                    self.shown(id, *spin).to_string(),
                    locks,
                ]
            }));
        }
        let mut table = Table::new([Left("task"), Right("spins at"), Left("for")]);
        let any = !rows.is_empty();
        rows.into_iter().for_each(|row| table.row(row));
        any.then(|| table.to_string())
    }

    fn explanation_text(&self, id: TaskId) -> String {
        let (task, result) = (&self.system.tasks()[id], &self.analysis.tasks[id]);
        let (total, deadline) = (result.terms.total(), task.deadline);
        // Rounding must not hide or inflate a narrow margin.
        let shown = if (total.ratio(deadline) - 1.0).abs() < 0.002 {
            units::exact_time
        } else {
            units::time
        };
        let (name, total, deadline) = (terminal::strong(&task.name), shown(total), shown(deadline));
        let mut lines = vec![match result.outcome {
            Outcome::Meets => {
                format!("{name} needs at most {total} of its deadline of {deadline}.")
            }
            Outcome::Misses => {
                format!("{name} may need {total} within its deadline of {deadline}.")
            }
            Outcome::GaveUp => format!(
                "{name} has no bound: the search for one was given up. \
                 It may need {total} within its deadline of {deadline}."
            ),
        }];
        let explanation = self.explain(id);
        let remote = |task: TaskId| {
            let task = &self.system.tasks()[task];
            format!("{} (cpu {})", task.name, task.cpu)
        };
        lines.extend(
            [
                largest("terms", explanation.terms, |term| term.to_string()),
                largest("resources", explanation.locks, |lock| {
                    self.system.locks()[lock].name.clone()
                }),
                largest("remote tasks", explanation.remote_tasks, remote),
                largest("local tasks", explanation.local_tasks, |task| {
                    self.system.tasks()[task].name.clone()
                }),
            ]
            .into_iter()
            .flatten(),
        );
        lines.join("\n")
    }
}

fn largest<T>(
    label: &str,
    costs: Vec<(T, Duration)>,
    name: impl Fn(T) -> String,
) -> Option<String> {
    let costs = costs
        .into_iter()
        .filter(|(_, cost)| !cost.is_zero())
        .take(COSTS);
    let costs: Vec<_> = costs
        .map(|(source, cost)| format!("{} {}", name(source), units::time(cost)))
        .collect();
    (!costs.is_empty()).then(|| format!("  {label:<12}  {}", costs.join(", ")))
}

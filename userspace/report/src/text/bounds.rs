//! An analysis as tables and sentences.

use std::collections::BTreeMap;

use crate::Reasons;
use frap_analysis::{Schedulability, TaskResult};
use frap_model::{Duration, TaskId};

use crate::Bounds;
use crate::chains::{self, ChainBound};
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{sentences, style, units};

/// Failing tasks that are explained unasked.
const EXPLAINED: usize = 3;

/// A column of times: its heading, what it adds to the legend, and its value.
type Part = (&'static str, &'static str, fn(&TaskResult) -> Duration);

const TERMS: [Part; 5] = [
    ("C", "C execution", |result| result.terms.execution),
    ("E", ", E spin delay", |result| result.terms.spin_delay),
    ("B", ", B arrival blocking", |result| {
        result.terms.arrival_blocking
    }),
    ("W", ", W additional blocking", |result| {
        result.terms.additional_blocking
    }),
    ("I", ", I interference", |result| result.terms.interference),
];
const SUSPENSION: Part = ("S", ", S suspension", |result| result.terms.suspension);
const OVERHEAD: Part = ("overhead", "", |result| result.terms.overhead);
const JITTER: Part = ("J", ", J jitter", TaskResult::jitter);
const LEAD: Part = (
    "lead",
    "\nWith a lead, the terms are of several jobs in a row. The last is due that much after the \
     first, so its bound is that much less.",
    TaskResult::lead,
);

const AFTER: &str =
    "\nThe bound of a task with `after` counts from when the first task of its line was due.";

const COARSE: &str = "\
The system is too large for the full analysis in a few seconds, so these bounds are coarser. They \
hold all the same, but --thorough may find lower ones, and some for the tasks given up on.";

impl Bounds<'_> {
    /// The bounds, the spin priorities and the explanations, as paragraphs.
    pub fn paragraphs(&self) -> Vec<String> {
        let mut paragraphs = vec![self.bounds_table()];
        paragraphs.extend(self.chain_table());
        paragraphs.extend(self.spin_table());
        let to_explain = self.to_explain();
        let unasked = || {
            to_explain
                .iter()
                .copied()
                .filter(|task| !self.asked.contains(task))
        };
        let explained = self.asked.iter().copied().chain(unasked().take(EXPLAINED));
        paragraphs.extend(explained.map(|task| self.explanation_text(task)));
        if let more @ 1.. = unasked().skip(EXPLAINED).count() {
            paragraphs.push(format!(
                "Not explained here: {}. `frap analyze --explain TASK` shows any.",
                units::count(more, "more task")
            ));
        }
        paragraphs.extend(self.analysis.is_coarse().then(|| COARSE.to_owned()));
        let omissions: Vec<_> = self
            .omissions()
            .iter()
            .map(|clause| units::sentence(clause))
            .collect();
        paragraphs.extend((!omissions.is_empty()).then(|| omissions.join("\n")));
        paragraphs
    }

    /// The verdict, on one line.
    pub fn verdict(&self) -> String {
        let protocol = self.analysis.protocol;
        match sentences::failing(self.system, self.analysis) {
            None if self.schedulable() => {
                format!("{} under {protocol}", style::good("Schedulable"))
            }
            None => format!(
                "{} under {protocol}: the file's tasks meet their deadlines, but they are only a part of the program",
                style::bad("Inconclusive")
            ),
            Some(failing) => format!(
                "{} under {protocol}: {failing} may miss a deadline",
                style::bad("Not schedulable"),
            ),
        }
    }

    /// Processor by processor, most urgent first.
    fn tasks_in_order(&self) -> impl Iterator<Item = TaskId> {
        (0..self.system.processors()).flat_map(|cpu| self.system.tasks_on(cpu).iter().copied())
    }

    fn bounds_table(&self) -> String {
        let occurs = |part: &Part| {
            self.analysis
                .tasks
                .iter()
                .any(|result| !part.2(result).is_zero())
        };
        let parts: Vec<Part> = (TERMS.into_iter())
            .chain(Some(SUSPENSION).filter(occurs))
            .chain(self.system.overheads().map(|_| OVERHEAD))
            .chain([JITTER, LEAD].into_iter().filter(occurs))
            .collect();
        let numbers = (["cpu", "priority"].into_iter())
            .chain(parts.iter().map(|part| part.0))
            .chain(["bound", "deadline"]);
        let mut table = Table::new(
            [Left("task")]
                .into_iter()
                .chain(numbers.map(Right))
                .chain([Left("")]),
        );
        for id in self.tasks_in_order() {
            let (task, result) = (&self.system.tasks()[id], &self.analysis.tasks[id]);
            let mut row = vec![task.name.clone(), task.cpu.to_string()];
            let (Some(priority), Some(deadline)) = (task.priority, task.deadline) else {
                row.extend(vec!["-".to_owned(); parts.len() + 3]);
                table.row(row.into_iter().chain(["background".to_owned()]));
                continue;
            };
            row.push(self.shown(id, priority).to_string());
            row.extend(parts.iter().map(|part| units::time(part.2(result))));
            row.push(result.bound().map_or("none".to_owned(), units::time));
            row.push(units::time(deadline));
            row.push(match result.schedulability {
                Schedulability::Meets => style::good("ok"),
                Schedulability::Misses => style::bad("may miss"),
                Schedulability::GaveUp => style::bad("gave up"),
            });
            table.row(row);
        }
        let legend: String = parts.iter().map(|part| part.1).collect();
        let has_successors = self.system.tasks().iter().any(|task| task.after.is_some());
        format!(
            "{table}\n{legend}{}",
            if has_successors { AFTER } else { "" }
        )
    }

    fn chain_table(&self) -> Option<String> {
        let numbers = ["polling", "responses", "bound", "deadline"].map(Right);
        let mut table = Table::new(
            [Left("chain")]
                .into_iter()
                .chain(numbers)
                .chain([Left(""), Left("tasks")]),
        );
        for (chain, result) in self.system.chains().iter().zip(&self.analysis.chains) {
            let shown = ChainBound::new(self.system, chain, result);
            let remark = match result.deadline {
                _ if result.fails() => style::bad("may miss"),
                Some(_) => style::good("ok"),
                None => String::new(),
            };
            table.row([
                chain.name.clone(),
                shown.polling,
                shown.responses,
                shown.bound,
                shown.deadline,
                remark,
                shown.tasks,
            ]);
        }
        (!self.system.chains().is_empty()).then(|| format!("{table}\n{}", chains::LEGEND))
    }

    /// A row for each priority at which a task spins. Nobody waits for a local lock.
    fn spin_table(&self) -> Option<String> {
        let mut rows = Vec::new();
        for id in (self.tasks_in_order()).filter(|&id| !self.system.tasks()[id].is_background()) {
            let mut levels: BTreeMap<_, Vec<&str>> = BTreeMap::new();
            for &(lock, spin) in self.analysis.table.row(id) {
                let waits = self.system.tasks()[id]
                    .use_of(lock)
                    .is_some_and(|used| !used.only_tries);
                if waits && self.system.is_global(lock) {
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
        let reasons = Reasons::new(self.system, self.analysis, self.explainer(), id);
        let name = style::strong(&self.system.tasks()[id].name);
        let causes = reasons.causes.iter();
        let causes = causes.map(|(label, costs)| format!("\n  {label:<12}  {costs}"));
        format!("{name} {}{}", reasons.finding, causes.collect::<String>())
    }
}

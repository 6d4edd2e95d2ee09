//! A checked schedule, simulated or real, for people and for programs.

use frap_check::{Judgement, TaskOutcome, Verdict};
use frap_model::Duration;
use frap_report::{Response, story, units};
use miette::{IntoDiagnostic, Result};
use serde::Serialize;
use serde_json::{Value, json};

use crate::bounds::KernelCosts;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::terminal;

/// The JSON and the report list more.
const VIOLATIONS_SHOWN: usize = 10;

/// Prints each task's worst response beside its bound, what went wrong, and the verdict.
pub fn print(judgement: &Judgement) -> Result<()> {
    let activity = units::activity(&judgement.outcome);
    let overruns = judgement.overruns.iter().map(|sort| {
        format!(
            "{} of {}: {}",
            terminal::bad("Overrun"),
            sort.worst.kind,
            story::overrun(sort)
        )
    });
    let paragraphs = [
        format!("{}\n{activity}.", table(judgement)),
        overruns.collect::<Vec<_>>().join("\n"),
        violations(judgement),
        story::blame(judgement).unwrap_or_default(),
        story::caveats(judgement).join("\n"),
        verdict(judgement),
    ];
    let paragraphs: Vec<_> = paragraphs.into_iter().filter(|it| !it.is_empty()).collect();
    terminal::print(paragraphs.join("\n\n"))
}

/// The JSON, with the keys of `more` too. What was not checked is `null`.
pub fn json(judgement: &Judgement, costs: &KernelCosts, more: &impl Serialize) -> Result<Value> {
    let mut value = serde_json::to_value(&judgement.outcome).into_diagnostic()?;
    for (index, (_, follows)) in judgement.violations().enumerate() {
        value["violations"][index]["after_overrun"] = follows.into();
    }
    for index in (0..judgement.outcome.tasks.len()).filter(|_| !judgement.times_checked) {
        for key in ["over_bound", "deadline_misses"] {
            value["tasks"][index][key] = Value::Null;
        }
    }
    let own = json!({
        "kernel_costs": costs,
        "verdict": judgement.verdict(),
        "overruns": judgement.listed_overruns(),
        "overrun_count": judgement.overruns.iter().map(|sort| sort.count).sum::<u64>(),
        "faults": judgement.findings.faults,
        "doubts": judgement.findings.doubts,
        "remarks": judgement.findings.remarks,
    });
    for part in [own, serde_json::to_value(more).into_diagnostic()?] {
        for (key, item) in part.as_object().into_iter().flatten() {
            value[key] = item.clone();
        }
    }
    Ok(value)
}

/// The verdict, on one line.
pub fn verdict(judgement: &Judgement) -> String {
    let word = match judgement.verdict() {
        Verdict::Passed => terminal::good(story::word(Verdict::Passed)),
        other => terminal::bad(story::word(other)),
    };
    format!("{word}: {}", story::summary(judgement))
}

fn table(judgement: &Judgement) -> Table {
    let numbers = [
        "jobs",
        "misses",
        "cancelled",
        "worst",
        "bound",
        "share",
        "deadline",
    ]
    .map(Right);
    let mut table = Table::new([Left("task")].into_iter().chain(numbers).chain([Left("")]));
    for task in judgement
        .outcome
        .tasks
        .iter()
        .filter(|task| !task.is_background())
    {
        table.row(row(task, judgement));
    }
    table
}

fn row(task: &TaskOutcome, judgement: &Judgement) -> [String; 9] {
    let response = Response::of(task);
    let share = task
        .share_of_bound()
        .filter(|_| task.jobs > 0 && judgement.times_checked);
    let remark = match (task.over_bound, task.deadline_misses, task.jobs) {
        _ if judgement.overran(&task.name) => terminal::bad("overran"),
        (1.., ..) => terminal::bad("over bound"),
        (_, 1.., _) => terminal::bad("missed"),
        (.., 0) => "no job ended".to_owned(),
        _ if !judgement.times_checked => "times not checked".to_owned(),
        _ => terminal::good("ok"),
    };
    [
        task.name.clone(),
        task.jobs.to_string(),
        if judgement.times_checked {
            task.deadline_misses.to_string()
        } else {
            "-".to_owned()
        },
        task.cancellations.to_string(),
        response.worst,
        response.bound,
        share.map_or("-".to_owned(), units::percent),
        units::time(Duration::from_ns(task.deadline_ns)),
        remark,
    ]
}

fn violations(judgement: &Judgement) -> String {
    let shown = judgement.violations().take(VIOLATIONS_SHOWN);
    let line = |(found, follows): (&frap_check::Violation, bool)| {
        let (rule, at) = (terminal::bad(found.rule), Duration::from_ns(found.time_ns));
        let cause = if follows { ", after an overrun" } else { "" };
        format!(
            "The rule \"{rule}\" was broken at {}{cause}: {}",
            units::exact_time(at),
            found.message
        )
    };
    let mut lines: Vec<String> = shown.map(line).collect();
    if let more @ 1.. = judgement.outcome.violation_count - lines.len() as u64 {
        lines.push(format!(
            "Not shown here: {}.",
            units::count(more as usize, "more violation")
        ));
    }
    lines.join("\n")
}

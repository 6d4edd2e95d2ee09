//! A checked schedule, simulated or real.

use frap_model::Duration;
use frap_runner::Run;
use frap_trace::{Judgement, Responses, Verdict, Violation};

use super::setting;
use crate::chains::Latency;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{KernelCosts, Response, sentences, style, units};

/// The JSON and the report list more.
const VIOLATIONS_SHOWN: usize = 10;

/// A run on the kernel.
pub fn run(run: &Run) -> String {
    let length = units::time(Duration::from_ns(run.judgement.duration_ns));
    let (setting, costs) = (setting(run.platform), KernelCosts::of_run(run).sentence());
    format!(
        "Ran on the kernel for {length}{setting}.\n{costs}\n\n{}",
        schedule(&run.judgement)
    )
}

/// A simulation, whose bounds include these costs.
pub fn simulation(judgement: &Judgement, costs: &KernelCosts) -> String {
    format!(
        "Simulated on an ideal machine. {}\n\n{}",
        costs.sentence(),
        schedule(judgement)
    )
}

/// Each task's worst response beside its bound, what went wrong, and the verdict.
fn schedule(judgement: &Judgement) -> String {
    let activity = units::activity(judgement);
    let overruns = judgement.overruns.iter().map(|sort| {
        format!(
            "{} of {}: {}",
            style::bad("Overrun"),
            sort.worst.kind,
            sentences::overrun(sort)
        )
    });
    let paragraphs = [
        format!("{}\n{activity}.", table(judgement)),
        chain_table(judgement),
        overruns.collect::<Vec<_>>().join("\n"),
        violations(judgement),
        sentences::blame(judgement).unwrap_or_default(),
        sentences::caveats(judgement).join("\n"),
        verdict(judgement),
    ];
    let paragraphs: Vec<_> = paragraphs
        .into_iter()
        .filter(|paragraph| !paragraph.is_empty())
        .collect();
    paragraphs.join("\n\n")
}

/// The verdict, on one line.
pub fn verdict(judgement: &Judgement) -> String {
    let verdict = judgement.verdict();
    let word = if verdict == Verdict::Passed {
        style::good(verdict)
    } else {
        style::bad(verdict)
    };
    format!("{word}: {}", sentences::summary(judgement))
}

fn table(judgement: &Judgement) -> Table {
    let compares = judgement
        .tasks
        .iter()
        .any(|task| task.linux_response_ns.is_some());
    let before = ["jobs", "misses", "cancelled"]
        .into_iter()
        .chain(compares.then_some("on Linux"));
    let numbers = before
        .chain(["worst", "bound", "share", "deadline"])
        .map(Right);
    let mut table = Table::new([Left("task")].into_iter().chain(numbers).chain([Left("")]));
    for task in &judgement.tasks {
        if let Some(deadline) = task.deadline_ns {
            let mut cells = row(task, Duration::from_ns(deadline), judgement).to_vec();
            if compares {
                let response = task.linux_response_ns.map(Duration::from_ns);
                cells.insert(4, response.map_or("-".to_owned(), units::time));
            }
            table.row(cells);
        }
    }
    table
}

fn row(task: &Responses, deadline: Duration, judgement: &Judgement) -> [String; 9] {
    let response = Response::of(task);
    let share = task
        .share_of_bound()
        .filter(|_| task.jobs > 0 && judgement.times_checked);
    let remark = match (task.over_bound, task.deadline_misses, task.jobs) {
        _ if judgement.overran(&task.name) => style::bad("overran"),
        (1.., ..) => style::bad("over bound"),
        (_, 1.., _) => style::bad("missed"),
        (.., 0) => "no job ended".to_owned(),
        _ if !judgement.times_checked => "times not checked".to_owned(),
        _ => style::good("ok"),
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
        units::time(deadline),
        remark,
    ]
}

fn chain_table(judgement: &Judgement) -> String {
    if judgement.chains.is_empty() {
        return String::new();
    }
    let numbers = ["paths", "misses", "worst", "bound", "share", "deadline"].map(Right);
    let mut table = Table::new([Left("chain")].into_iter().chain(numbers).chain([Left("")]));
    for chain in &judgement.chains {
        let remark = match (chain.over_bound, chain.deadline_misses, chain.paths) {
            (1.., ..) => style::bad("over bound"),
            (_, 1.., _) => style::bad("missed"),
            (.., 0) => "no path ended".to_owned(),
            _ if !judgement.times_checked => "times not checked".to_owned(),
            _ => style::good("ok"),
        };
        let Latency {
            worst,
            bound,
            share,
            deadline,
        } = Latency::of(chain);
        let [misses, share] = [chain.deadline_misses.to_string(), share].map(|text| {
            if judgement.times_checked {
                text
            } else {
                "-".to_owned()
            }
        });
        table.row([
            chain.name.clone(),
            chain.paths.to_string(),
            misses,
            worst,
            bound,
            share,
            deadline,
            remark,
        ]);
    }
    table.to_string()
}

fn violations(judgement: &Judgement) -> String {
    let shown = judgement.violations.iter().take(VIOLATIONS_SHOWN);
    let line = |found: &Violation| {
        let (rule, at) = (style::bad(found.rule), Duration::from_ns(found.time_ns));
        let cause = if found.after_overrun {
            ", after an overrun"
        } else {
            ""
        };
        format!(
            "The rule \"{rule}\" was broken at {}{cause}: {}",
            units::exact_time(at),
            found.message
        )
    };
    let mut lines: Vec<String> = shown.map(line).collect();
    if let more @ 1.. = judgement.violation_count - lines.len() as u64 {
        lines.push(format!(
            "Not shown here: {}.",
            units::count(more as usize, "more violation")
        ));
    }
    lines.join("\n")
}

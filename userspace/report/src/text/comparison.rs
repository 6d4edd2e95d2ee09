//! `frap run --compare`: the same system under each of the paper's protocols, side by side.

use frap_check::Verdict;
use frap_model::Protocol;
use frap_report::{Comparison, Response, story};
use miette::Result;
use serde_json::json;

use super::trial::{Plan, Trial};
use crate::report::ScheduleFiles;
use crate::status::Status;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{args, outcome, terminal};

const LEGEND: &str = "Each pair is a task's worst response and its bound. \
                      A ! marks a missed deadline or an exceeded bound.";

pub fn run(plan: &Plan, files: &ScheduleFiles, json: bool) -> Result<Status> {
    let (mut trials, mut refused) = (Vec::new(), Vec::new());
    for protocol in args::kernel_protocols().copied() {
        match protocol.admit(plan.system) {
            Ok(()) => {
                terminal::note(format!("frap: running under {protocol}"));
                trials.push(plan.run(protocol, None)?);
            }
            Err(reason) => refused.push((protocol, reason.to_string())),
        }
    }
    let title = format!("Comparison of {}{}", plan.file, plan.guest.setting());
    let mut comparison = Comparison::new(&title, plan.system);
    comparison.runs = trials.iter().map(|it| &it.judgement).collect();
    comparison.refused.clone_from(&refused);
    // MrsP pays for all that the others do, and for migrations too.
    let mrsp = trials
        .iter()
        .find(|it| it.analysis.protocol == Protocol::Mrsp);
    comparison.costs = (mrsp.or(trials.first())).map(|it| it.costs.sentence(it.analysis.protocol));

    match json {
        true => print_json(plan, &comparison, &trials)?,
        false => print(plan, &comparison)?,
    }
    files.write_comparison(&comparison)?;
    Ok(Status::of(comparison.verdict() == Verdict::Passed))
}

fn print_json(plan: &Plan, comparison: &Comparison, trials: &[Trial]) -> Result<()> {
    let runs = trials.iter().map(|trial| trial.json(plan.guest));
    let refused = comparison.refused.iter();
    let refused =
        refused.map(|(it, reason)| json!({ "protocol": it.to_string(), "reason": reason }));
    terminal::print_json(&json!({
        "verdict": comparison.verdict(),
        "runs": runs.collect::<Result<Vec<_>>>()?,
        "refused": Vec::from_iter(refused),
    }))
}

fn print(plan: &Plan, comparison: &Comparison) -> Result<()> {
    let mut verdicts = Vec::new();
    for run in &comparison.runs {
        verdicts.push(outcome::verdict(run));
        verdicts.extend(story::problems(run).iter().map(|line| format!("  {line}")));
    }
    let refused = comparison.refused.iter();
    verdicts.extend(refused.map(|(_, reason)| format!("Not run: {reason}.")));
    terminal::print(format!(
        "Ran on the kernel under each protocol{}.\n{}\n\n{}\n{LEGEND}\n\n{}",
        plan.guest.setting(),
        comparison.costs.as_deref().unwrap_or_default(),
        table(comparison),
        verdicts.join("\n"),
    ))
}

fn table(comparison: &Comparison) -> Table {
    let protocols = comparison.runs.iter().map(|run| run.outcome.protocol);
    let columns = protocols.flat_map(|name| [Right(name), Left("")]);
    let mut table = Table::new([Left("task"), Right("deadline")].into_iter().chain(columns));
    for (name, deadline, responses) in comparison.rows() {
        let pair = |it: &Response| match it.went_wrong {
            true => [
                terminal::bad(format!("! {}", it.worst)),
                format!("/ {}", it.bound),
            ],
            false => [it.worst.clone(), format!("/ {}", it.bound)],
        };
        let first = [name.to_owned(), deadline];
        table.row(first.into_iter().chain(responses.iter().flat_map(pair)));
    }
    table
}

//! The same system under several protocols, side by side.

use frap_model::{Protocol, System};
use frap_runner::{Platform, Run};

use super::judgement::verdict;
use super::setting;
use crate::table::Column::{Left, Right};
use crate::table::Table;
use crate::{Comparison, KernelCosts, Response, sentences, style};

const LEGEND: &str = "Each pair is a task's worst response and its bound. \
                      A ! marks a missed deadline or an exceeded bound.";

/// The comparison of these runs of `system`. The `refused` protocols cannot take it, each for its reason.
pub fn compare<'a>(
    title: &'a str,
    system: &'a System,
    runs: &'a [Run],
    refused: Vec<(Protocol, String)>,
) -> Comparison<'a> {
    // MrsP pays for all that the others do, and for migrations too.
    let dearest = runs
        .iter()
        .find(|run| run.analysis.protocol == Protocol::Mrsp)
        .or(runs.first());
    Comparison {
        title,
        system,
        runs: runs.iter().map(|run| &run.judgement).collect(),
        refused,
        costs: dearest.map(|run| KernelCosts::of_run(run).sentence()),
    }
}

/// Each task's responses under each protocol, and the verdicts.
pub fn comparison(comparison: &Comparison, platform: Platform) -> String {
    let mut verdicts = Vec::new();
    for run in &comparison.runs {
        verdicts.push(verdict(run));
        verdicts.extend(
            sentences::problems(run)
                .iter()
                .map(|line| format!("  {line}")),
        );
    }
    let refused = comparison.refused.iter();
    verdicts.extend(refused.map(|(_, reason)| format!("Not run: {reason}.")));
    format!(
        "Ran on the kernel under each protocol{}.\n{}\n\n{}\n{LEGEND}\n\n{}",
        setting(platform),
        comparison.costs.as_deref().unwrap_or_default(),
        table(comparison),
        verdicts.join("\n"),
    )
}

fn table(comparison: &Comparison) -> Table {
    let protocols = comparison.runs.iter().map(|run| run.protocol.into());
    let columns = protocols.flat_map(|name| [Right(name), Left("")]);
    let mut table = Table::new([Left("task"), Right("deadline")].into_iter().chain(columns));
    for (name, deadline, responses) in comparison.rows() {
        let pair = |response: &Response| {
            if response.went_wrong {
                [
                    style::bad(format!("! {}", response.worst)),
                    format!("/ {}", response.bound),
                ]
            } else {
                [response.worst.clone(), format!("/ {}", response.bound)]
            }
        };
        let first = [name.to_owned(), deadline];
        table.row(first.into_iter().chain(responses.iter().flat_map(pair)));
    }
    table
}

//! A chain's bound and its latencies in words, alike on the page and in the terminal.

use frap_analysis::ChainResult;
use frap_model::{Chain, Duration, System};
use frap_trace::Latencies;

use crate::units::{exact_time, percent, time};

/// What a table shows of a chain's bound.
pub(crate) struct ChainBound {
    /// Its tasks, with an arrow before each that is released and a comma before each that polls.
    pub tasks: String,
    /// The part of the bound in which a change waits for a job that polls.
    pub polling: String,
    /// The part in which jobs pass it on.
    pub responses: String,
    pub bound: String,
    pub deadline: String,
}

pub(crate) const LEGEND: &str = "A chain's bound is a period for each task that polls, and the bounds of the tasks. \
                                 An arrow marks a task that is released, and so does not poll.";

impl ChainBound {
    pub fn new(system: &System, chain: &Chain, result: &ChainResult) -> Self {
        let stages = chain.stages.iter().enumerate().map(|(index, tasks)| {
            let names: Vec<_> = tasks
                .iter()
                .map(|&task| &*system.tasks()[task].name)
                .collect();
            let arrow = if chain.polls(index) { "" } else { "→ " };
            format!("{arrow}{}", names.join(" → "))
        });
        Self {
            tasks: stages.collect::<Vec<_>>().join(", "),
            polling: time(result.polling),
            responses: or_none(result.bound.map(|bound| bound - result.polling)),
            bound: or_none(result.bound),
            deadline: or_dash(result.deadline.map(time)),
        }
    }
}

/// What a table shows of a chain in one schedule.
pub(crate) struct Latency {
    pub worst: String,
    pub bound: String,
    pub share: String,
    pub deadline: String,
}

impl Latency {
    pub fn of(chain: &Latencies) -> Self {
        // Rounding could hide by how much a bound was exceeded.
        let shown = if chain.over_bound > 0 {
            exact_time
        } else {
            time
        };
        Self {
            worst: or_dash(chain.worst().map(shown)),
            bound: chain.bound.map_or("none".to_owned(), shown),
            share: or_dash(chain.share_of_bound().map(percent)),
            deadline: or_dash(chain.deadline.map(time)),
        }
    }
}

fn or_none(bound: Option<Duration>) -> String {
    bound.map_or("none".to_owned(), time)
}

fn or_dash(text: Option<String>) -> String {
    text.unwrap_or("-".to_owned())
}

//! Text around a table that lays down something on which the bounds depend.

use super::grid::{self, Row};
use crate::error::Fault;
use crate::note::quoted;
use crate::value::time::{self, TimeUnit};
use crate::value::word::{letters, mentions, words};

#[rustfmt::skip]
const NOT_PREEMPTIVE: &[&str] = &[
    "nonpreemptive", "nonpreemptively", "nonpreemptible", "nonpreemptable", "notpreemptive",
    "notpreemptible", "nopreemption", "withoutpreemption", "cooperative", "runtocompletion",
];
#[rustfmt::skip]
const OTHER_POLICIES: &[&str] = &[
    "edf", "gedf", "earliestdeadline", "llf", "leastlaxity", "roundrobin", "fcfs", "tdma",
    "timetriggered", "cyclicexecutive", "globalscheduling", "globalfixed", "globalrm",
    "scheddeadline", "schedrr",
];
#[rustfmt::skip]
const POLICY_KEYS: &[&str] = &[
    "scheduler", "scheduling", "policy", "schedulingpolicy", "schedulingalgorithm", "algorithm",
    "preemption", "preemptive",
];
#[rustfmt::skip]
const OUR_POLICY: &[&str] = &[
    "fixed", "static", "priority", "priorities", "based", "preemptive", "pre", "emptive", "fully",
    "partitioned", "scheduling", "fp", "fpp", "fps", "fpps", "rm", "rms", "dm", "dms", "rate",
    "deadline", "monotonic", "frap", "yes", "true", "on", "full", "enabled",
];
#[rustfmt::skip]
const COSTS: &[&str] = &[
    "overhead", "overheads", "contextswitch", "contextswitches", "jitter", "blocking", "suspension",
    "latency", "tick", "interrupt", "interrupts", "isr", "instances", "copies", "margin",
    "criticalsection", "criticalsections",
];
/// A number under one of these keys describes the document, or follows from its tasks.
#[rustfmt::skip]
const DESCRIPTIVE: &[&str] = &[
    "version", "revision", "rev", "date", "year", "exported", "created", "generated", "page",
    "table", "figure", "example", "exercise", "problem", "question", "lab", "case", "set",
    "taskset", "id", "seed", "rows", "tasks", "utilization", "utilisation", "load", "hyperperiod",
    "duration", "simulation", "horizon", "title", "project", "source", "author",
];

const OR_DELETE: &str = "If it has no bearing on timing, delete it";

/// The keys and values in a row: cells that follow each other, or a cell such as `key: value`.
pub(super) fn pairs<'a>(cells: &[&'a str]) -> Vec<(&'a str, &'a str)> {
    let within = cells.iter().filter_map(|cell| cell.split_once([':', '=']));
    let beside = cells.windows(2).map(|pair| (pair[0], pair[1]));
    (within.chain(beside))
        .map(|(key, value)| (key, value.trim()))
        .collect()
}

/// Whether `words` have an amount of time above zero, as `50 us` and `0.5ms` are.
fn has_time(words: &[String]) -> bool {
    let runs = (1..=3).flat_map(|length| words.windows(length));
    runs.map(<[String]>::concat).any(|run| {
        let (number, unit) = time::split(&run);
        number.parse::<u64>().is_ok_and(|number| number > 0) && unit.parse::<TimeUnit>().is_ok()
    })
}

/// Whether `key` and `value` may be a setting, although frap does not know it.
pub(super) fn is_setting((key, value): (&str, &str)) -> bool {
    let is_year = value
        .parse()
        .is_ok_and(|year: u32| (1990..2100).contains(&year));
    let (number, unit) = time::split(value.trim_end_matches(['%', ' ']));
    let is_amount = time::is_number(number)
        && number.contains(|c: char| ('1'..='9').contains(&c))
        && (unit.is_empty() || unit.parse::<TimeUnit>().is_ok());
    let key = words(key);
    let is_flag = ["yes", "true", "on"].contains(&letters(value).as_str());
    (is_amount && (!is_year || mentions(&key, COSTS)) || is_flag)
        && key.iter().any(|word| word.contains(char::is_alphabetic))
        && !POLICY_KEYS.contains(&key.concat().as_str())
        && (mentions(&key, COSTS) || !mentions(&key, DESCRIPTIVE))
}

/// What to do about `cells`, if they lay down something that the table itself does not hold.
/// `marks_preemption` is whether it has a column for that, which the text may only explain.
pub(super) fn advice(cells: &[&str], marks_preemption: bool) -> Option<&'static str> {
    let all = words(&cells.join(" "));
    let pairs = pairs(cells);
    let is_other_policy = |&(key, value): &(&str, &str)| {
        let is_ours = letters(value) == "schedfifo"
            || words(value)
                .iter()
                .all(|word| OUR_POLICY.contains(&&**word));
        POLICY_KEYS.contains(&letters(key).as_str()) && !is_ours
    };
    let is_protocol =
        |(key, _): &(&str, &str)| ["protocol", "lockingprotocol"].contains(&&*letters(key));
    let is_cost = |&(key, value): &(&str, &str)| {
        is_setting((key, value)) && (mentions(&words(key), COSTS) || has_time(&words(value)))
    };
    if mentions(&all, NOT_PREEMPTIVE) {
        (!marks_preemption)
            .then_some("add a column `non_preemptive`, with `yes` for each such task")
    } else if mentions(&all, OTHER_POLICIES) || pairs.iter().any(is_other_policy) {
        Some(
            "frap bounds only fixed priorities, with each task on one processor. A column `non_preemptive` marks the tasks that are not preempted",
        )
    } else if pairs.iter().any(is_protocol) {
        Some("choose the locking protocol with --protocol, and take this out")
    } else if mentions(&all, &["absolute"]) && mentions(&all, &["deadline", "deadlines"]) {
        Some("give each deadline from its job's release")
    } else if mentions(&all, COSTS) && has_time(&all) || pairs.iter().any(is_cost) {
        Some(
            "put it into the tasks' own columns, or give the kernel's costs with --overheads, and take this out",
        )
    } else {
        None
    }
}

pub(super) fn refusal(row: &Row, advice: &str) -> Fault {
    let cause = format!(
        "{} may bear on the bounds, and is not read",
        quoted(&row.text())
    );
    Fault::at(&row.span, cause).help(format!("{advice}. {OR_DELETE}"))
}

/// The first row of a sheet without tasks that may bear on those of another sheet.
pub(crate) fn first_stipulation(text: &str) -> Option<String> {
    let mut rows = grid::rows(text, b',');
    let found = rows.find(|row| {
        let cells: Vec<&str> = row.all_filled().map(|cell| &*cell.text).collect();
        let is_lock =
            |word: &&str| ["lock", "mutex", "resource", "semaphore"].contains(&&*letters(word));
        advice(&cells, false).is_some() || cells.len() > 1 && cells.iter().any(is_lock)
    });
    found.map(|row| row.text())
}

//! What on a machine would delay real-time tasks.

use frap_runner::doctor::{Check, Problem, Severity};

use crate::{style, units};

/// Every check of the real-time processors `cpus`, and how many found something.
pub fn checks(cpus: &str, checks: &[Check]) -> String {
    let lines: Vec<_> = checks.iter().map(paragraph).collect();
    let summary = match checks
        .iter()
        .filter(|check| check.finding.is_some())
        .count()
    {
        0 => "Nothing was found.".to_owned(),
        found => format!(
            "{}. The cures need root, and those that are commands last until the next boot.",
            units::count(found, "finding")
        ),
    };
    format!(
        "Real-time CPUs: {cpus}\n\n{}\n\n{summary}",
        lines.join("\n")
    )
}

/// A problem that does not keep a system from being loaded.
pub fn warning(found: &Problem) -> String {
    format!("warning: {}\n   cure: {}", found.problem, found.cure)
}

fn paragraph(check: &Check) -> String {
    let Some(finding) = &check.finding else {
        return format!("{}: {}", check.topic, style::good("ok"));
    };
    let word = match finding.severity {
        Severity::Warning => "warning",
        Severity::Refusal => "no system can be loaded",
    };
    let problem = &finding.problem;
    format!(
        "{}: {}\n  Problem: {problem}.\n  Cure: {}.",
        check.topic,
        style::bad(word),
        finding.cure
    )
}

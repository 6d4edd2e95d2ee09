//! Quantities as people read them, alike on the page and in the terminal.

use frap_model::Duration;
use frap_trace::Judgement;

/// A time to four significant digits, in the largest unit that it reaches: `127 ms`, `1.235 µs`.
///
/// It is rounded up, so that a bound is never shown lower than it is.
pub fn time(time: Duration) -> String {
    let ns = time.as_ns();
    let Some(magnitude) = ns.checked_ilog10() else {
        return "0".to_owned();
    };
    let step = 10_u64.pow(magnitude.saturating_sub(3));
    exact_time(Duration::from_ns(ns.div_ceil(step).saturating_mul(step)))
}

/// Like [`time`], with every digit.
pub(crate) fn exact_time(time: Duration) -> String {
    let text = time.to_string();
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    format!("{number} {}", unit.replace('u', "µ"))
}

/// `1 task`, `2 tasks`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A share as a percentage that is `100.0%` only if it is exactly that.
pub fn percent(share: f64) -> String {
    let tenths = share * 1000.0;
    let tenths = if share > 1.0 {
        tenths.ceil()
    } else {
        tenths.floor()
    };
    format!("{:.1}%", tenths / 10.0)
}

/// A clause as a sentence. One that begins with a task's name keeps the name's spelling.
pub fn sentence(clause: &str) -> String {
    let common = ["the ", "a thread ", "a job ", "a process ", "no ", "two "]
        .iter()
        .any(|start| clause.starts_with(start));
    match clause.split_at_checked(1).filter(|_| common) {
        Some((first, rest)) => format!("{}{rest}.", first.to_uppercase()),
        None => format!("{clause}."),
    }
}

/// What went wrong in a schedule: `In 5 s, no rule was broken and 20 deadlines were missed`.
pub fn findings(judgement: &Judgement) -> String {
    let violations = match judgement.violation_count {
        0 => "no rule was broken".to_owned(),
        1 => "there was 1 violation".to_owned(),
        found => format!("there were {found} violations"),
    };
    let misses = match judgement.deadline_misses() {
        _ if !judgement.times_checked => String::new(),
        0 => " and no deadline was missed".to_owned(),
        1 => " and 1 deadline was missed".to_owned(),
        misses => format!(" and {misses} deadlines were missed"),
    };
    let duration = time(Duration::from_ns(judgement.duration_ns));
    format!("In {duration}, {violations}{misses}")
}

/// What happened in a schedule: `80 jobs, 90 requests (7 contended), 2 cancellations`.
pub fn activity(judgement: &Judgement) -> String {
    let count = |number: u64, noun| count(number as usize, noun);
    let jobs = count(judgement.tasks.iter().map(|task| task.jobs).sum(), "job");
    let requests = count(judgement.requests, "request");
    let mut parts = vec![
        jobs,
        format!("{requests} ({} contended)", judgement.contended_requests),
        count(judgement.cancellations, "cancellation"),
    ];
    if judgement.migrations > 0 {
        parts.push(count(judgement.migrations, "migration"));
    }
    if judgement.sleeps > 0 {
        let sleeps = count(judgement.sleeps, "sleep");
        parts.push(format!(
            "{sleeps} in mid-job, which the bounds do not allow for"
        ));
    }
    parts.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_named_a_keeps_its_name() {
        assert_eq!(sentence("a finished no job"), "a finished no job.");
        assert_eq!(sentence("a thread was refused"), "A thread was refused.");
    }

    #[test]
    fn times_are_rounded_up_to_four_digits() {
        let shown = [0, 999, 1_234_001, 999_950, 127_000_000, 12_000].map(Duration::from_ns);
        assert_eq!(
            shown.map(time),
            ["0", "999 ns", "1.235 ms", "1 ms", "127 ms", "12 µs"]
        );
    }

    #[test]
    fn only_the_whole_is_a_hundred_percent() {
        let shown = [0.5, 0.99999, 1.0, 1.00001].map(percent);
        assert_eq!(shown, ["50.0%", "99.9%", "100.0%", "100.1%"]);
    }
}

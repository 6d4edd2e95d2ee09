//! What a legend such as `1 = highest` says about the order of priorities.
//!
//! A clause counts only if every word of it is known. So `task 1 has the highest priority` and
//! `1 is not the highest` say nothing, and the table is refused for want of an order.

use std::cmp::Ordering;

use super::word::{letters, words};

/// How urgent a word says that a task is, or how large a number: from -2 to 2.
pub(crate) type Level = i8;

#[rustfmt::skip]
const LEVELS: [(Level, &[&str]); 5] = [
    (2, &["highest", "largest", "biggest", "greatest", "most", "top", "max", "maximum"]),
    (1, &["high", "higher", "large", "larger", "bigger", "greater", "more"]),
    (0, &["medium", "middle", "mid", "normal"]),
    (-1, &["low", "lower", "small", "smaller", "less"]),
    (-2, &["lowest", "smallest", "least", "min", "minimum"]),
];
const URGENCY: &[&str] = &["priority", "priorities", "prio", "urgent", "important"];
const NUMBER: &[&str] = &[
    "number",
    "numbers",
    "value",
    "values",
    "numeric",
    "numerical",
];
#[rustfmt::skip]
const LINKS: &[&str] = &[
    "is", "are", "being", "means", "mean", "has", "have", "indicates", "indicate", "denotes",
    "represents",
];
#[rustfmt::skip]
const FILLERS: &[&str] = &[
    "the", "a", "and", "order", "note", "legend", "where", "with", "here", "from", "to",
];

#[derive(Clone, Copy)]
enum Term {
    Number(u64),
    Level(Level),
    First,
}

/// The terms of a clause in which every other word is a known one.
fn terms(words: &[String]) -> Option<Vec<Term>> {
    let is_other = |word: &&String| {
        let mut others = [URGENCY, NUMBER, LINKS, FILLERS].into_iter().flatten();
        others.any(|other| other == word)
    };
    let term = |word: &String| {
        let level = LEVELS.iter().find(|(_, known)| known.contains(&&**word));
        (word.parse().ok().map(Term::Number))
            .or(level.map(|&(level, _)| Term::Level(level)))
            .or((word == "first").then_some(Term::First))
    };
    words
        .iter()
        .filter(|word| !is_other(word))
        .map(term)
        .collect()
}

/// How a more urgent task's number compares with a less urgent one's, if `text` says so.
pub(crate) fn stated(text: &str) -> Option<Ordering> {
    let clauses = text.split(['(', ')', '[', ']', '（', '）', ':', ';', '.', ',', '–', '—']);
    // In `criticality: 1 = highest`, the clause is about something else.
    let is_about_urgency = || words(text).iter().any(|word| URGENCY.contains(&&**word));
    of_clause(text).or_else(|| agreed(clauses.filter_map(of_clause)).filter(|_| is_about_urgency()))
}

fn of_clause(clause: &str) -> Option<Ordering> {
    match letters(clause).as_str() {
        "largerfirst" => return Some(Ordering::Greater),
        "smallerfirst" => return Some(Ordering::Less),
        _ => {}
    }
    let words = words(clause);
    let has = |known: &[&str]| words.iter().any(|word| known.contains(&&**word));
    // `high to low` and `highest first` are about the order of the rows.
    let is_equation = (has(NUMBER) || has(LINKS) || clause.contains('=')) && !has(&["to"]);
    let is_about_numbers = has(NUMBER) || has(&["larger", "smaller"]);
    let (mut labelled, mut orders) = (Vec::new(), Vec::new());
    for pair in terms(&words)?.chunks(2) {
        match *pair {
            [Term::Number(number), Term::Level(level)]
            | [Term::Level(level), Term::Number(number)] => labelled.push((number, level)),
            [Term::Level(one), Term::Level(other)] if is_equation => {
                orders.push((one * other).cmp(&0));
            }
            [Term::Level(level), Term::First] if is_about_numbers => orders.push(level.cmp(&0)),
            _ => return None,
        }
    }
    // Priorities count from 0 or 1. A greater number may be at either end of its scale.
    agreed(orders.into_iter().chain(of_labels(&labelled, 1..=u64::MAX)))
}

/// The order that numbers with labels show, on a `scale` from the least number to the greatest.
pub(crate) fn of_labels(
    labelled: &[(u64, Level)],
    scale: std::ops::RangeInclusive<u64>,
) -> Option<Ordering> {
    let top = labelled.iter().max_by_key(|(_, level)| level)?;
    let bottom = labelled.iter().min_by_key(|(_, level)| level)?;
    if top.1 > bottom.1 {
        let others = labelled.iter();
        let under_top = others.clone().filter(|other| other.1 < top.1);
        let over_bottom = others.filter(|other| other.1 > bottom.1);
        let under_top = under_top.map(|other| top.0.cmp(&other.0));
        return agreed(under_top.chain(over_bottom.map(|other| other.0.cmp(&bottom.0))));
    }
    agreed(labelled.iter().map(|&(number, level)| {
        let end = i8::from(number >= *scale.end()) - i8::from(number <= *scale.start());
        (end * level).cmp(&0)
    }))
}

/// The order that all of `orders` give, if they give one.
fn agreed(mut orders: impl Iterator<Item = Ordering>) -> Option<Ordering> {
    let first = orders.next().filter(|order| order.is_ne())?;
    orders.all(|order| order == first).then_some(first)
}

/// The number and the label of a priority such as `1 (highest)`.
pub(crate) fn labelled(text: &str) -> Option<(u64, Level)> {
    match terms(&words(text))?[..] {
        [Term::Number(number), Term::Level(level)] | [Term::Level(level), Term::Number(number)]
            if !text.starts_with(['-', '−']) =>
        {
            Some((number, level))
        }
        _ => None,
    }
}

/// The label in a remark such as `highest priority`.
pub(crate) fn label(text: &str) -> Option<Level> {
    let words = words(text);
    match terms(&words)?[..] {
        [Term::Level(level)] if words.iter().any(|word| URGENCY.contains(&&**word)) => Some(level),
        _ => None,
    }
}

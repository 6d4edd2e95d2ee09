//! Processors that a file calls by name, such as `Core0`.

use std::collections::BTreeSet;

use frap_model::{Cpu, Description};

use crate::error::Fault;
use crate::note::{Note, listed, quoted};
use crate::tree::node::{Field, Node};
use crate::value::word::letters;

/// These stand where a processor's name would, and say that there is no one processor.
const NO_NAMES: [&str; 12] = [
    "all",
    "any",
    "auto",
    "both",
    "either",
    "global",
    "na",
    "nan",
    "none",
    "null",
    "tbd",
    "unassigned",
];

/// The names of a file's processors, in the order of their numbers. Most files have none.
pub(crate) struct CpuNames {
    /// The sort key of each name; they rise strictly.
    keys: Vec<SortKey>,
    pub(crate) names: Vec<String>,
}

/// A name's letters, and then its number, so that `core 10` follows `Core2`.
pub(crate) type SortKey = (String, usize, String);

pub(crate) fn sort_key(name: &str) -> SortKey {
    let word = letters(name);
    let stem = word.trim_end_matches(|c: char| c.is_ascii_digit());
    let number = word[stem.len()..].trim_start_matches('0');
    let has_number = usize::from(stem.len() < word.len());
    (
        stem.to_owned(),
        has_number + number.len(),
        number.to_owned(),
    )
}

fn is_name(text: &str) -> bool {
    text.trim_start().starts_with(char::is_alphabetic)
}

impl CpuNames {
    pub(crate) fn of(root: &Node) -> Result<Self, Fault> {
        let owners = root.items_of("tasks").iter();
        let nodes =
            (owners.chain(root.items_of("interrupts"))).filter_map(|owner| owner.get("cpu"));
        let mut cpus = nodes.filter_map(|node| Some((Field { key: "cpu", node }, node.text()?)));
        let number = cpus.clone().find(|(_, text)| !is_name(text));
        let mut names = Vec::new();
        for (field, text) in cpus.by_ref().filter(|(_, text)| is_name(text)) {
            let words = text.split([' ', '-', '–', '.']);
            let numbered = words.filter(|word| word.ends_with(|c: char| c.is_ascii_digit()));
            if text.contains([',', ';', '|', '/', '+', '&'])
                || numbered.count() > 1
                || NO_NAMES.contains(&letters(text).as_str())
            {
                let help = "a task stays on one processor; without a `cpu`, frap chooses it";
                return Err(field.fault("does not name one processor").help(help));
            }
            if number.is_some() {
                return Err(field.fault("is not a number, as other processors in the file are"));
            }
            names.push((sort_key(text), text.trim().to_owned()));
        }
        names.sort_by(|a, b| a.0.cmp(&b.0));
        names.dedup_by(|a, b| a.0 == b.0);
        let (keys, names) = names.into_iter().unzip();
        Ok(Self { keys, names })
    }

    pub(crate) fn number(&self, cpu: Field<'_>) -> Result<usize, Fault> {
        if self.names.is_empty() {
            return cpu.whole();
        }
        let key = sort_key(cpu.scalar()?.0);
        Ok(self.keys.partition_point(|other| *other < key))
    }

    /// The names, if `assigned` uses exactly these processors, so that they keep their numbers.
    /// Otherwise there are none.
    pub(crate) fn kept_by(&self, assigned: &Description) -> &[String] {
        let used: BTreeSet<Cpu> = used_cpus(assigned).collect();
        let keeps = used.into_iter().eq(0..self.names.len());
        if keeps { &self.names } else { &[] }
    }

    pub(crate) fn note(&self) -> Option<Note> {
        numbering_note(self.names.iter().map(String::as_str))
    }
}

/// The processor of each task that has one, and of each interrupt.
pub(crate) fn used_cpus(description: &Description) -> impl Iterator<Item = Cpu> {
    let tasks = description.tasks.iter();
    (tasks.filter_map(|task| task.cpu))
        .chain(description.interrupts.iter().map(|interrupt| interrupt.cpu))
}

/// Says which number each of the processors with these names has.
pub(crate) fn numbering_note<'a>(names: impl Iterator<Item = &'a str>) -> Option<Note> {
    let numbered = names.enumerate();
    let numbered = listed(numbered.map(|(cpu, name)| format!("{} is cpu {cpu}", quoted(name))))?;
    Some(Note::new("processors with names", numbered))
}

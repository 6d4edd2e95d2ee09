//! Processors that a file calls by name, such as `Core0`.

use frap_model::Description;

use crate::error::Fault;
use crate::note::{Note, listed, quoted};
use crate::tree::node::{Field, Node};
use crate::value::word::{letters, mentions, words};

/// These stand where a processor's name would, and say that there is no one processor.
#[rustfmt::skip]
const NO_NAMES: &[&str] = &[
    "all", "any", "anywhere", "auto", "automatic", "both", "cluster", "default", "dontcare",
    "dynamic", "either", "float", "floating", "free", "global", "group", "mask", "migrating", "na",
    "nan", "nil", "no", "noaffinity", "none", "not", "null", "or", "os", "partition", "pool",
    "shared", "smp", "tbd", "tsknoaffinity", "unassigned", "unbound", "undefined", "unknown",
    "unmapped", "unpinned", "unset",
];
/// Words that mean a processor and no more.
const GENERIC: [&str; 3] = ["cpu", "core", "processor"];
/// Kinds of processor, which are names even without a number.
const KINDS: &[&str] = &["big", "little", "procpu", "appcpu"];

/// The names of a file's processors, in the order of their numbers. Most files have none.
pub(crate) struct CpuNames {
    /// The sort key of each name; they rise strictly.
    keys: Vec<SortKey>,
    pub(crate) names: Vec<String>,
    /// The refusal of a name that may be a word for any processor. No list has all such words, so
    /// only the number of processors shows that it is none.
    pub(crate) unconfirmed: Option<Fault>,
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
        let (mut names, mut plain_word, mut generic) = (Vec::new(), None, None);
        let not_one = |field: Field<'_>| {
            let help = "a task stays on one processor; without a `cpu`, frap chooses it";
            field.fault("does not name one processor").help(help)
        };
        for (field, text) in cpus.by_ref().filter(|(_, text)| is_name(text)) {
            let parts = text.split([' ', '-', '–', '.']);
            let numbered = parts.filter(|part| part.ends_with(|c: char| c.is_ascii_digit()));
            let (key, words) = (sort_key(text), words(text));
            let (stem, has_number) = (key.0.as_str(), key.1 > 0);
            if text.contains([',', ';', '|', '/', '+', '&', '*', '?', '%'])
                || numbered.count() > 1
                || NO_NAMES.contains(&stem)
                || mentions(&words, NO_NAMES)
            {
                return Err(not_one(field));
            }
            if number.is_some() {
                return Err(field.fault("is not a number, as other processors in the file are"));
            }
            if let Some(own) = GENERIC.into_iter().find(|&word| word == stem)
                && *generic.get_or_insert(own) != own
            {
                let fault = field.fault("may be another name for one of the other processors");
                return Err(fault.help("call them all `cpu` or all `core`"));
            }
            let is_letter = stem.len() == 1 && stem != "x";
            if !has_number && !is_letter && !mentions(&words, KINDS) {
                plain_word.get_or_insert(field);
            }
            names.push((key, text.trim().to_owned()));
        }
        if let Some(field) = plain_word
            && names.iter().any(|(key, _)| key.1 > 0)
        {
            return Err(not_one(field));
        }
        names.sort_by(|a, b| a.0.cmp(&b.0));
        names.dedup_by(|a, b| a.0 == b.0);
        let unconfirmed = plain_word.filter(|_| names.len() > 1).map(|field| {
            let count = names.len();
            field.fault("may not name one processor").help(format!(
                "if each of the {count} names does, say that there are {count}: with `processors` \
                 in the file, or --processors {count}"
            ))
        });
        let (keys, names) = names.into_iter().unzip();
        Ok(Self {
            keys,
            names,
            unconfirmed,
        })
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
        let keeps = assigned.named_cpus().into_iter().eq(0..self.names.len());
        if keeps { &self.names } else { &[] }
    }

    pub(crate) fn note(&self) -> Option<Note> {
        numbering_note(self.names.iter().map(String::as_str))
    }
}

/// The number of processors, unless a file that does not give it would have the same ones.
pub(crate) fn count_to_state(description: &Description) -> Option<usize> {
    (description.processors).filter(|&count| !description.named_cpus().into_iter().eq(0..count))
}

/// Says which number each of the processors with these names has.
pub(crate) fn numbering_note<'a>(names: impl Iterator<Item = &'a str>) -> Option<Note> {
    let numbered = names.enumerate();
    let numbered = listed(numbered.map(|(cpu, name)| format!("{} is cpu {cpu}", quoted(name))))?;
    Some(Note::new("processors with names", numbered))
}

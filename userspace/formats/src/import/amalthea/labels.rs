//! Locks for the labels that tasks share, one for each set of users.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::model::{self, Element, Refusal, Result, child, name};
use crate::note::quoted;
use crate::value::number::Round;

/// Who uses each label, by its name.
#[derive(Default)]
pub(super) struct LabelUses<'a>(BTreeMap<&'a str, Uses<'a>>);

#[derive(Default)]
struct Uses<'a> {
    tasks: BTreeSet<&'a str>,
    is_written: bool,
    is_used_outside_semaphores: bool,
}

impl<'a> LabelUses<'a> {
    pub(super) fn add(
        &mut self,
        label: Element<'a>,
        task: &'a str,
        writes: bool,
        in_semaphore: bool,
    ) {
        let uses = self.0.entry(name(label)).or_default();
        uses.tasks.insert(task);
        uses.is_written |= writes;
        uses.is_used_outside_semaphores |= !in_semaphore;
    }

    pub(super) fn extend(&mut self, other: Self) {
        for (label, other) in other.0 {
            let uses = self.0.entry(label).or_default();
            uses.tasks.extend(other.tasks);
            uses.is_written |= other.is_written;
            uses.is_used_outside_semaphores |= other.is_used_outside_semaphores;
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A lock for each label that is written, that several tasks use, and that no semaphore guards.
    pub(super) fn locks(&self, cycles_per_word: u32) -> LabelLocks<'a> {
        let mut groups: BTreeMap<&BTreeSet<&str>, Vec<&'a str>> = BTreeMap::new();
        for (&label, uses) in &self.0 {
            if uses.is_written && uses.tasks.len() > 1 && uses.is_used_outside_semaphores {
                groups.entry(&uses.tasks).or_default().push(label);
            }
        }
        let mut lock_of = HashMap::new();
        for labels in groups.values() {
            let lock = match labels.len() - 1 {
                0 => labels[0].to_owned(),
                more => format!("{}_and_{more}_more", labels[0]),
            };
            lock_of.extend(labels.iter().map(|&label| (label, lock.clone())));
        }
        LabelLocks {
            lock_of,
            count: groups.len(),
            cycles_per_word,
        }
    }
}

#[derive(Default)]
pub(super) struct LabelLocks<'a> {
    /// The name of each shared label's lock.
    pub(super) lock_of: HashMap<&'a str, String>,
    pub(super) count: usize,
    cycles_per_word: u32,
}

impl<'a> LabelLocks<'a> {
    /// The lock that an access to `label` takes, and for how many cycles.
    pub(super) fn section(&self, label: Element<'a>) -> Result<'a, Option<(&str, u64)>> {
        let Some(lock) = self.lock_of.get(name(label)) else {
            return Ok(None);
        };
        let words = bits(label)?.div_ceil(32);
        Ok(Some((
            lock,
            words.saturating_mul(self.cycles_per_word.into()),
        )))
    }
}

fn bits(label: Element<'_>) -> Result<'_, u64> {
    let mut units = Vec::new();
    for (unit, bits) in [("bit", 1), ("B", 8)] {
        units.push((unit.to_owned(), bits));
        for (power, prefix) in (1..).zip(["k", "M", "G", "T"]) {
            units.push((format!("{prefix}{unit}"), bits * 1000_u64.pow(power)));
            units.push((
                format!("{}i{unit}", prefix.to_uppercase()),
                bits * 1024_u64.pow(power),
            ));
        }
    }
    let units: Vec<_> = units
        .iter()
        .map(|(unit, bits)| (unit.as_str(), *bits))
        .collect();
    let bits = child(label, "size").map(|size| {
        if size.has_attribute("numberBits") {
            model::number(size, "numberBits", 1, Round::Up)
        } else {
            model::quantity(size, &units, Round::Up)
        }
    });
    bits.transpose()?.filter(|&bits| bits > 0).ok_or_else(|| {
        let cause = format!(
            "label {} has no size, so its lock has no length",
            quoted(name(label))
        );
        Refusal::at(label, cause)
    })
}

//! What a job, or one critical section of it, demands of its core and of the locks.

use std::collections::{BTreeMap, BTreeSet};

/// Amounts of work are in one unit throughout: cycles at first, and later nanoseconds.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Demand {
    /// The work outside its sections.
    pub(super) work: u64,
    /// For each lock by its name, how many sections of each kind it has.
    pub(super) sections: BTreeMap<String, BTreeMap<Demand, u64>>,
}

impl Demand {
    pub(super) fn of_work(work: u64) -> Self {
        let sections = BTreeMap::new();
        Self { work, sections }
    }

    pub(super) fn add_sections(&mut self, lock: &str, section: Self, count: u64) {
        let kinds = self.sections.entry(lock.to_owned()).or_default();
        let known = kinds.entry(section).or_default();
        *known = known.saturating_add(count);
    }

    /// All its work, within its sections too.
    pub(super) fn total(&self) -> u64 {
        let kinds = self.sections.values().flatten();
        let held = kinds.map(|(section, &count)| section.total().saturating_mul(count));
        held.fold(self.work, u64::saturating_add)
    }

    fn into_sections(self) -> impl Iterator<Item = (String, Self, u64)> {
        self.sections.into_iter().flat_map(|(lock, kinds)| {
            (kinds.into_iter()).map(move |(section, count)| (lock.clone(), section, count))
        })
    }

    /// Adds the locks that it holds for any time, or while it takes another.
    pub(super) fn add_held_locks(&self, held: &mut BTreeSet<String>) {
        for (lock, kinds) in &self.sections {
            for section in kinds.keys().filter(|&section| *section != Self::default()) {
                held.insert(lock.clone());
                section.add_held_locks(held);
            }
        }
    }

    /// The same demand with no section that lacks work of its own, which a system cannot have.
    ///
    /// Nobody waits for a lock that is never `held`, so its sections go. Any other section still
    /// waits for its lock. It gets one unit of the work around it, so the total stays the same
    /// wherever there is such work.
    pub(super) fn without_empty_sections(self, held: &BTreeSet<String>) -> Self {
        let total = self.total();
        let mut filled = self.filled(held);
        filled.work = filled
            .work
            .saturating_sub(filled.total().saturating_sub(total));
        filled
    }

    fn filled(self, held: &BTreeSet<String>) -> Self {
        let mut filled = Self::of_work(self.work);
        for (lock, section, count) in self
            .into_sections()
            .filter(|(lock, ..)| held.contains(lock))
        {
            let mut section = section.filled(held);
            section.work = section.work.max(1);
            filled.add_sections(&lock, section, count);
        }
        filled
    }

    /// This demand followed by `next`.
    pub(super) fn append(&mut self, next: Self) {
        self.work = self.work.saturating_add(next.work);
        for (lock, section, count) in next.into_sections() {
            self.add_sections(&lock, section, count);
        }
    }

    /// The same demand with each amount of work converted.
    pub(super) fn converted(self, convert: &mut impl FnMut(u64) -> u64) -> Self {
        let mut converted = Self::of_work(convert(self.work));
        for (lock, section, count) in self.into_sections() {
            converted.add_sections(&lock, section.converted(convert), count);
        }
        converted
    }

    /// A demand that covers either of the two. On each lock the sections are paired, longest with
    /// longest, and the worse of each pair is kept.
    pub(super) fn worse(mut self, mut other: Self) -> Self {
        let mut worse = Self::of_work(self.work.max(other.work));
        for (lock, mut own) in std::mem::take(&mut self.sections) {
            let theirs = other.sections.entry(lock.clone()).or_default();
            while let (Some(mut a), Some(mut b)) = (own.last_entry(), theirs.last_entry()) {
                let count = *a.get().min(b.get());
                worse.add_sections(&lock, a.key().clone().worse(b.key().clone()), count);
                *a.get_mut() -= count;
                *b.get_mut() -= count;
                for exhausted in [a, b].into_iter().filter(|entry| *entry.get() == 0) {
                    exhausted.remove();
                }
            }
            self.sections.insert(lock, own);
        }
        for (lock, section, count) in self.into_sections().chain(other.into_sections()) {
            worse.add_sections(&lock, section, count);
        }
        worse
    }
}

//! The spin-priority table: its check, and the look-up of a request.

use super::{Access, Priority};

/// One task's use of one lock, as user space states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The lock's id.
    pub lock: u32,
    /// The task's processor.
    pub cpu: u32,
    /// The task's base priority.
    pub priority: u32,
    /// Its spin priority, or for a local lock the ceiling.
    pub raised: u32,
    /// Whether the lock belongs to this processor alone.
    pub local: bool,
}

impl Entry {
    /// What a table is sorted by.
    pub fn key(&self) -> (u32, u32, u32) {
        (self.lock, self.cpu, self.priority)
    }
}

/// What is wrong with an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The machine has no such processor.
    Cpu,
    /// The base priority is outside 1 to 511.
    Priority,
    /// The spin priority or ceiling is less urgent than the base priority.
    BelowBase,
    /// It repeats the key of the entry before it.
    Duplicate,
    /// It sorts before the entry before it.
    Order,
    /// The lock is local, but its entries differ in processor, ceiling or locality.
    Local,
}

/// The first bad entry of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableError {
    /// Its place, from 0.
    pub index: usize,
    /// The cause.
    pub fault: Fault,
}

/// Why a table does not allow a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The lock is local to another processor.
    WrongCpu,
    /// No entry names this task and lock, so the analysis did not count the request.
    Unlisted,
}

/// Entries that have passed the check, in any storage.
///
/// # Invariants
///
/// The entries are sorted by [`Entry::key`], and none has a [`Fault`].
#[derive(Clone, Copy, Debug)]
pub struct Table<S>(S);

impl<S: core::ops::Deref<Target = [Entry]>> Table<S> {
    /// Checks `entries`, sorted by [`Entry::key`], for a machine with `cpus` processors.
    pub fn check(entries: S, cpus: usize) -> Result<Self, TableError> {
        let mut before = None;
        for (index, entry) in entries.iter().enumerate() {
            if let Some(fault) = fault(entry, before.replace(entry), cpus) {
                return Err(TableError { index, fault });
            }
        }
        Ok(Self(entries))
    }

    /// All entries.
    pub fn entries(&self) -> &[Entry] {
        &self.0
    }

    /// Whether the table has `lock` as one of a single processor.
    pub fn is_local(&self, lock: u32) -> bool {
        let first = self.0.partition_point(|entry| entry.lock < lock);
        (self.0.get(first)).is_some_and(|entry| entry.lock == lock && entry.local)
    }

    /// How the task with this priority on `cpu` uses `lock`.
    pub fn access(&self, lock: u32, cpu: u32, priority: u32) -> Result<Access, Refusal> {
        let entries = self.entries();
        match entries.binary_search_by_key(&(lock, cpu, priority), Entry::key) {
            Ok(index) => {
                let entry = &entries[index];
                let raised = Priority::raised(entry.raised).ok_or(Refusal::Unlisted)?;
                Ok(if entry.local {
                    Access::local(raised)
                } else {
                    Access::global(raised)
                })
            }
            Err(index) => {
                let mut neighbours = entries.iter().skip(index.saturating_sub(1)).take(2);
                if neighbours.any(|e| e.lock == lock && e.local && e.cpu != cpu) {
                    Err(Refusal::WrongCpu)
                } else {
                    Err(Refusal::Unlisted)
                }
            }
        }
    }
}

fn fault(entry: &Entry, before: Option<&Entry>, cpus: usize) -> Option<Fault> {
    if entry.cpu as usize >= cpus {
        return Some(Fault::Cpu);
    }
    if Priority::base(entry.priority).is_none() {
        return Some(Fault::Priority);
    }
    if entry.raised > entry.priority {
        return Some(Fault::BelowBase);
    }
    let before = before?;
    if before.key() == entry.key() {
        return Some(Fault::Duplicate);
    }
    if before.key() > entry.key() {
        return Some(Fault::Order);
    }
    let locality = |entry: &Entry| entry.local.then_some((entry.cpu, entry.raised));
    (before.lock == entry.lock && locality(before) != locality(entry)).then_some(Fault::Local)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(lock: u32, cpu: u32, priority: u32, raised: u32, local: bool) -> Entry {
        Entry {
            lock,
            cpu,
            priority,
            raised,
            local,
        }
    }

    #[test]
    fn each_fault_names_its_entry() {
        let first = entry(1, 0, 3, 3, true);
        for (second, fault) in [
            (entry(2, 2, 3, 3, false), Fault::Cpu),
            (entry(2, 0, 0, 0, false), Fault::Priority),
            (entry(2, 0, 512, 0, false), Fault::Priority),
            (entry(2, 0, 3, 4, false), Fault::BelowBase),
            (first, Fault::Duplicate),
            (entry(0, 0, 3, 3, false), Fault::Order),
            (entry(1, 1, 3, 3, true), Fault::Local),
            (entry(1, 0, 4, 4, true), Fault::Local),
            (entry(1, 0, 4, 3, false), Fault::Local),
        ] {
            let error = Table::check(&[first, second][..], 2).err();
            assert_eq!(error, Some(TableError { index: 1, fault }), "{second:?}");
        }
    }

    #[test]
    fn only_listed_requests_are_allowed() {
        let entries = [entry(1, 1, 3, 2, true), entry(2, 0, 5, 0, false)];
        let table = Table::check(&entries[..], 3).unwrap();
        let ceiling = Priority::base(2).unwrap();
        assert_eq!(table.access(1, 1, 3), Ok(Access::local(ceiling)));
        let non_preemptive = Access::global(Priority::NON_PREEMPTIVE);
        assert_eq!(table.access(2, 0, 5), Ok(non_preemptive));
        assert_eq!(table.access(1, 0, 3), Err(Refusal::WrongCpu));
        assert_eq!(table.access(1, 2, 3), Err(Refusal::WrongCpu));
        assert_eq!(table.access(1, 1, 4), Err(Refusal::Unlisted));
        assert_eq!(table.access(2, 1, 5), Err(Refusal::Unlisted));
        assert_eq!(table.access(3, 0, 5), Err(Refusal::Unlisted));
    }
}

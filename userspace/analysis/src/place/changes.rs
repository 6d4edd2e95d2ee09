//! What a placement changes in the given system.

use std::collections::{HashMap, HashSet};

use super::given::{GivenPriorities, entry_for};
use frap_model::{
    Cpu, Description, LockId, Priority, Request, SpinPriority, SpinTable, System, TaskId,
};

/// One difference between the given system and the placed one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    /// The task that differs.
    pub task: TaskId,
    /// How it does.
    pub setting: Setting,
}

/// A setting of a task, before and after. Priorities are [as the author counts](GivenPriorities).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    /// Its processor.
    Cpu {
        /// The given or default one.
        from: Cpu,
        /// The new one.
        to: Cpu,
    },
    /// Its priority.
    Priority {
        /// The given or default one.
        from: Priority,
        /// The new one.
        to: Priority,
    },
    /// A spin priority that was given. To fill in a missing one changes nothing.
    SpinPriority {
        /// The lock that it is for.
        lock: LockId,
        /// The given one.
        from: SpinPriority,
        /// The new one.
        to: Priority,
    },
}

/// The description of `placed` with `table`, and how it differs from the given one.
pub(super) fn describe(
    given: &GivenPriorities<'_>,
    placed: &System,
    table: &SpinTable,
) -> (Description, Vec<Change>) {
    let (mut description, mut changes) = (placed.describe(table), Vec::new());
    for (task, described) in description.tasks.iter_mut().enumerate() {
        let mut note = |setting| changes.push(Change { task, setting });
        let (from, to) = (given.system.tasks()[task].cpu, placed.tasks()[task].cpu);
        if from != to {
            note(Setting::Cpu { from, to });
        }
        if let (Some(from), Some(to)) = (given.number(task), given.number_in(placed, task))
            && from != to
        {
            note(Setting::Priority { from, to });
        }
        let spins = respell_spins(given, placed, task, &mut described.requests);
        spins.into_iter().for_each(note);
    }
    (description, changes)
}

/// Puts back each given spin priority that still means the entry that its request has, and lists
/// the others, once for each lock.
fn respell_spins(
    given: &GivenPriorities<'_>,
    placed: &System,
    task: TaskId,
    requests: &mut [Request],
) -> Vec<Setting> {
    let top = placed.top_priority(placed.tasks()[task].cpu);
    let capped = |spin| match spin {
        SpinPriority::At(priority) => top.min(priority),
        SpinPriority::Max => top,
    };
    let sections = &placed.tasks()[task].sections;
    // A non-preemptive job has the same entry for any spin priority, but its requests for one lock
    // must agree all the same.
    let mut agreed = HashMap::new();
    for (index, request) in requests.iter().enumerate() {
        if let Some(spin) = given.spin_in(placed, task, index)
            && request.spin_priority == Some(SpinPriority::At(entry_for(placed, task, spin)))
        {
            agreed.entry(sections[index].lock).or_insert(capped(spin));
        }
    }

    let (mut changes, mut listed) = (Vec::new(), HashSet::new());
    for (index, request) in requests.iter_mut().enumerate() {
        let (lock, Some(entry)) = (sections[index].lock, request.spin_priority) else {
            continue;
        };
        let spin = agreed.get(&lock).copied().unwrap_or(capped(entry));
        let unchanged = (given.spin_in(placed, task, index)).filter(|&old| capped(old) == spin);
        request.spin_priority = unchanged.or(Some(SpinPriority::At(spin)));
        if let (None, Some(from)) = (unchanged, given.spin(task, index))
            && listed.insert(lock)
        {
            let to = given.convert(placed, task, spin);
            changes.push(Setting::SpinPriority { lock, from, to });
        }
    }
    changes
}

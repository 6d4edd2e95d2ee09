//! Taking back the changes of priorities and spin priorities that a passing placement does not need.

use std::collections::BTreeMap;

use super::given::{GivenPriorities, entry_for};
use super::numbering::Numbering;
use super::order::Order;
use super::trials::Trials;
use crate::analyze::table_passes;
use crate::{Analysis, Solver, analyze};
use frap_model::{Cpu, LockId, Priority, Protocol, SpinTable, System, TaskId};

/// Gives each processor an order that changes fewer numbers, if the system passes with it: that of
/// the given numbers themselves, or else the `kept` one. Both keep the given order.
pub(super) fn priorities(
    trials: &mut Trials<'_>,
    given: &GivenPriorities<'_>,
    kept: &Order,
    cpus: &[Cpu],
    priorities: &mut Vec<Option<Priority>>,
) {
    let kept = kept.priorities(cpus);
    let by_number = |task| (given.urgency_of(task), kept[task]);
    for cpu in 0..given.system.processors() {
        let mut changed = Numbering::new(given, cpus, cpu, |task| priorities[task]).changed;
        // A default says nothing of a task's urgency beside the tasks of another processor.
        let all_given = (given.system.real_time_tasks())
            .filter(|&task| cpus[task] == cpu)
            .all(|task| given.has_priority(task));
        let others = [
            all_given.then(|| Numbering::new(given, cpus, cpu, by_number)),
            Some(Numbering::new(given, cpus, cpu, |task| kept[task])),
        ];
        for other in others.iter().flatten() {
            if other.changed >= changed || trials.must_stop() {
                continue;
            }
            let mut tried = priorities.clone();
            other.apply(&mut tried);
            if trials.passes(cpus, &tried) {
                (*priorities, changed) = (tried, other.changed);
            }
        }
    }
}

/// Puts back, in the passing `analysis` of `placed`, given spin priorities with which it still passes.
pub(super) fn spin_priorities(
    trials: &mut Trials<'_>,
    given: &GivenPriorities<'_>,
    placed: &System,
    analysis: &mut Analysis,
) {
    let changed = changed_entries(given, placed, &analysis.table);
    let mut table = analysis.table.clone();
    // Most can go back, so halving what fails takes fewer analyses than trying each alone.
    let mut groups = vec![&changed[..]];
    while let Some(group) = groups.pop() {
        if group.is_empty() || trials.must_stop() {
            break;
        }
        let entries: BTreeMap<_, _> = group.iter().copied().collect();
        let tried = SpinTable::from_fn(placed, |task, used| {
            let restored = entries.get(&(task, used.lock)).copied();
            (restored.or_else(|| table.get(task, used.lock))).unwrap_or_default()
        });
        if table_passes(placed, Protocol::Frap, &tried, trials.each_analysis) {
            table = tried;
        } else if group.len() > 1 {
            let (first, second) = group.split_at(group.len() / 2);
            groups.extend([second, first]);
        }
    }
    if table == analysis.table {
        return;
    }
    let specified = System::new(placed.describe(&table))
        .expect("a system keeps the model's rules with any table of its own");
    let budget = trials.each_analysis;
    let restored = analyze(&specified, Protocol::Frap, Solver::Greedy, budget);
    // Within a budget, every task's bound can be out of reach where the verdict alone was not.
    if restored.schedulable() {
        *analysis = restored;
    }
}

/// The given spin priorities that `table` could have and has not.
fn changed_entries(
    given: &GivenPriorities<'_>,
    placed: &System,
    table: &SpinTable,
) -> Vec<((TaskId, LockId), Priority)> {
    let mut entries = BTreeMap::new();
    for task in 0..placed.tasks().len() {
        for (request, section) in placed.tasks()[task].sections.iter().enumerate() {
            if let Some(spin) = given.spin_in(placed, task, request) {
                entries.insert((task, section.lock), entry_for(placed, task, spin));
            }
        }
    }
    entries.retain(|&(task, lock), entry| table.get(task, lock) != Some(*entry));
    entries.into_iter().collect()
}

//! Notes on a system that is valid, but may not be the one that its author meant.

use std::cmp::Ordering;

use frap_model::System;

use crate::note::{Note, listed, quoted};

/// For a file in one of our own formats, which are larger-first unless they say otherwise.
pub(crate) fn priority_order(system: &System) -> Option<Note> {
    let tasks = system.description().tasks.iter().rev();
    let first = tasks.max_by_key(|task| task.priority)?;
    let priority = first.priority?;
    (against_deadlines(system) > 0).then(|| {
        let text = format!(
            "a larger priority is more urgent, so {} ({priority}) comes first, which runs against \
             the deadlines; --priority-order smaller-first reverses that, and larger-first confirms it",
            quoted(&first.name)
        );
        Note::new("the order of priorities", text)
    })
}

/// How much more often than not the more urgent of two tasks on a processor has the later deadline.
pub(crate) fn against_deadlines(system: &System) -> i64 {
    let (tasks, mut against) = (system.tasks(), 0_i64);
    for local in (0..system.processors()).map(|cpu| system.real_time_tasks_on(cpu)) {
        let given = |&&id: &&usize| system.description().tasks[id].priority.is_some();
        for (index, higher) in local.iter().filter(given).map(|&id| &tasks[id]).enumerate() {
            let lower = local[index..].iter().map(|&id| &tasks[id]);
            for lower in lower.filter(|lower| lower.priority < higher.priority) {
                against += match higher.deadline.cmp(&lower.deadline) {
                    Ordering::Greater => 1,
                    Ordering::Equal => 0,
                    Ordering::Less => -1,
                };
            }
        }
    }
    against
}

/// For tasks without a processor. `expects_several` is for a format that is about multiprocessors.
pub(crate) fn placement(system: &System, expects_several: bool) -> Option<Note> {
    let description = system.description();
    let unplaced = description.tasks.iter().filter(|task| task.cpu.is_none());
    if unplaced.clone().count() < description.tasks.len() {
        let names = listed(unplaced.map(|task| quoted(&task.name)))?;
        let text = format!("tasks without a `cpu` go where the load is least: {names}");
        return Some(Note::new("tasks without a processor", text));
    }
    let tasks = 0..system.tasks().len();
    let load: f64 = tasks.map(|task| system.tasks()[task].utilisation()).sum();
    // The margin keeps the sum's rounding from making a full processor an overloaded one.
    let doubtful = load > 1.0 + 1e-9 || expects_several;
    (description.processors.is_none() && system.processors() == 1 && doubtful).then(|| {
        let text = format!(
            "no processors are given, so a load of {load:.2} is put on one; \
             --processors says how many there are"
        );
        Note::new("the number of processors", text)
    })
}

//! The kernel's global table, and the options that run its tasks with rtspin.

use frap_model::System;
use frap_runner::{GlobalTable, LoadedTable};

use crate::table::Column::{Left, Right};
use crate::table::Table;

/// The options for each task of a system that has this table.
pub fn rtspin_options(system: &System, global: &GlobalTable) -> String {
    let mut table = Table::new(["task", "rtspin options", "locks, with -X SRP"].map(Left));
    for (task, priority) in system.tasks().iter().zip(&global.priorities) {
        let locks = task
            .uses
            .iter()
            .map(|used| format!("-Q {} ({})", used.lock, system.locks()[used.lock].name));
        table.row([
            task.name.clone(),
            format!("-p {} -q {priority}", task.cpu),
            locks.collect::<Vec<_>>().join(", "),
        ]);
    }
    table.to_string()
}

/// The table that the kernel has.
pub fn global_table(loaded: &LoadedTable) -> String {
    let Some(entries) = &loaded.table else {
        return "No table is loaded: every waiter spins non-preemptively.".to_owned();
    };
    let mut table = Table::new([Right("lock"), Right("cpu"), Right("priority"), Left("rule")]);
    for entry in entries {
        let rule = match (entry.local, entry.raised) {
            (true, ceiling) => format!("local, with ceiling {ceiling}"),
            (false, 0) => "spins non-preemptively".to_owned(),
            (false, spin) => format!("spins at {spin}"),
        };
        let numbers = [entry.lock_id, entry.cpu, entry.priority].map(|n| n.to_string());
        table.row(numbers.into_iter().chain([rule]));
    }
    let protocol = (loaded.table_protocol).map(|name| format!(" Global locks follow {name}."));
    format!(
        "{table}\nThese priorities are the kernel's: 1 is the most urgent.{}",
        protocol.unwrap_or_default()
    )
}

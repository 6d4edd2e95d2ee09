//! The machine, its overheads and its global table as JSON.

use std::collections::BTreeMap;

use frap_model::{Overheads, System};
use frap_runner::doctor::Check;
use frap_runner::overheads::Calibration;
use frap_runner::{GlobalTable, LoadedTable};
use serde::Serialize;
use serde_json::{Value, json};

use super::BoundsJson;
use crate::Bounds;

/// A table as every command has it under `overheads_ns`.
pub(super) fn overheads_ns(table: &Overheads) -> BTreeMap<&'static str, u64> {
    table
        .entries()
        .map(|(key, time)| (key, time.as_ns()))
        .into()
}

/// The samples, and the `[overheads]` table or `null` if any of it is unknown.
pub fn overheads(calibration: &Calibration, emulated: bool) -> impl Serialize {
    #[derive(Serialize)]
    struct Json<'a> {
        #[serde(flatten)]
        calibration: &'a Calibration,
        overheads_ns: Option<BTreeMap<&'static str, u64>>,
        emulated: bool,
    }
    let (table, missing) = calibration.table();
    Json {
        calibration,
        overheads_ns: missing.is_empty().then(|| overheads_ns(&table)),
        emulated,
    }
}

/// Every check of the real-time processors `cpus`.
pub fn checks(cpus: &str, checks: &[Check]) -> impl Serialize {
    json!({ "cpus": cpus, "checks": checks })
}

/// A system's bounds, its tasks' options for rtspin, and the table that the kernel now has.
pub fn global_table<'a>(
    bounds: &Bounds<'a>,
    global: &GlobalTable,
    loaded: LoadedTable,
) -> impl Serialize + use<'a> {
    #[derive(Serialize)]
    struct Json<'a> {
        #[serde(flatten)]
        bounds: BoundsJson<'a>,
        rtspin: Vec<Value>,
        #[serde(flatten)]
        loaded: LoadedTable,
    }
    Json {
        bounds: bounds.json(),
        rtspin: rtspin_tasks(bounds.system, global),
        loaded,
    }
}

fn rtspin_tasks(system: &System, global: &GlobalTable) -> Vec<Value> {
    let tasks = system.tasks().iter().zip(&global.priorities);
    let tasks = tasks.map(|(task, priority)| {
        let locks = task.uses.iter().map(|used| json!({ "name": system.locks()[used.lock].name, "id": used.lock }));
        json!({ "name": task.name, "cpu": task.cpu, "priority": priority, "locks": locks.collect::<Value>() })
    });
    tasks.collect()
}

//! A system as the kernel's global table, and the priorities that every way of loading shares.

use crate::doctor::{Machine, cpus_of};
use crate::{Error, Result};
use frap_model::{
    Cpu, Duration, LockId, NonPreemptive, PreemptedWaiter, Priority, Protocol, SpinTable, System,
    TaskId,
};
use frap_uapi::bindings::*;
use frap_uapi::{proc, table};
use serde::Serialize;
use std::collections::HashMap;

/// What the kernel is told about a system. A lock's id is its index in the system.
#[derive(Clone, Debug)]
pub struct GlobalTable {
    /// For each task, its rank on its processor, from 1.
    pub priorities: Vec<u32>,
    /// The spin-priority table.
    pub entries: Vec<frap_table_entry>,
    cpus: Vec<Cpu>,
}

/// A row of the table, in the kernel's priorities.
#[derive(Serialize)]
pub struct TableEntry {
    /// The lock.
    pub lock_id: u32,
    /// The task's processor.
    pub cpu: u32,
    /// Its base priority.
    pub priority: u32,
    /// Its spin priority, or the ceiling of a local lock.
    pub raised: u32,
    /// Whether the lock is local.
    pub local: bool,
}

/// The global table that the kernel has.
#[derive(Serialize)]
pub struct LoadedTable {
    /// `None` if there is none.
    pub table: Option<Vec<TableEntry>>,
    /// Absent if the table is one of FRAP, MSRP or PWLP, which the kernel does not tell apart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub table_protocol: Option<&'static str>,
}

impl LoadedTable {
    /// Asks the kernel.
    pub fn read() -> Result<Self> {
        let entry = |entry: frap_table_entry| TableEntry {
            lock_id: entry.lock_id,
            cpu: entry.cpu,
            priority: entry.priority,
            raised: entry.raised,
            local: entry.flags & FRAP_ENTRY_LOCAL != 0,
        };
        let (discipline, table) = table::read()?.unzip();
        Ok(Self {
            table_protocol: match discipline {
                Some(FRAP_MRSP) => Some(Protocol::Mrsp.into()),
                Some(FRAP_HYBRID) => Some(Protocol::Hybrid.into()),
                _ => None,
            },
            table: table.map(|entries| entries.into_iter().map(entry).collect()),
        })
    }

    /// Removes it, so that any task may take any lock, and spins non-preemptively.
    pub fn clear() -> Result<()> {
        Ok(table::clear()?)
    }
}

impl GlobalTable {
    /// Fails if the system is beyond the kernel's limits.
    ///
    /// The global table knows a task only by its processor and priority. So it cannot hold a
    /// background task, `after` or `try`, nor equals that spin for one lock at different priorities.
    pub fn new(system: &System, spins: &SpinTable) -> Result<Self> {
        let mut global = Self {
            priorities: Self::priorities(system)?,
            entries: Vec::new(),
            cpus: cpus_of(system),
        };
        let mut rows = HashMap::new();
        for (id, task) in system.tasks().iter().enumerate() {
            let refuse = |what| {
                let name = &task.name;
                Error::Invalid(format!(
                    "the global table cannot take {what} (task {name:?}); give a program after `--`"
                ))
            };
            if system.tasks()[id].is_background() {
                return Err(refuse("a `background` task"));
            }
            if task.after.is_some() {
                return Err(refuse("`after`"));
            }
            if task.uses.iter().any(|used| used.only_tries) {
                return Err(refuse("`try`"));
            }
            for &(lock, spin) in spins.row(id) {
                let (raised, flags) = raised(system, id, lock, spin);
                match rows.insert((lock, task.cpu, task.priority), raised) {
                    Some(equals) if equals == raised => continue,
                    Some(_) => {
                        return Err(refuse("equal priorities with different spin priorities"));
                    }
                    None => {}
                }
                global.entries.push(frap_table_entry {
                    lock_id: lock as u32,
                    cpu: task.cpu as u32,
                    priority: global.priorities[id],
                    raised,
                    flags,
                });
            }
        }
        Ok(global)
    }

    /// For each task, its rank on its processor. Fails if a processor has too many.
    pub fn priorities(system: &System) -> Result<Vec<u32>> {
        let rank = |id: TaskId| match system.rank_of(id) {
            rank @ ..=LITMUS_LOWEST_PRIORITY => Ok(rank),
            _ => Err(Error::Invalid(format!(
                "CPU {} has more tasks than the kernel's {LITMUS_LOWEST_PRIORITY} priorities",
                system.tasks()[id].cpu
            ))),
        };
        (0..system.tasks().len()).map(rank).collect()
    }

    /// Activates P-FP and loads the table, whose spin priorities are those of `protocol`.
    pub fn load(&self, protocol: Protocol) -> Result<()> {
        require_processors(&self.cpus)?;
        Ok(table::load(discipline(protocol), &self.entries)?)
    }

    /// Raises the machine's limits as far as `system` needs, whose tasks can keep a processor busy
    /// for `longest_busy`. A limit that is off stays off.
    pub fn raise_limits(system: &System, longest_busy: Duration) -> Result<()> {
        let too_low = |limit: std::time::Duration, needed: Duration| {
            Some((needed * 2).into()).filter(|&needed| !limit.is_zero() && limit < needed)
        };
        let section = longest_section(system, longest_busy);
        too_low(proc::watchdog()?, section).map_or(Ok(()), proc::set_watchdog)?;
        too_low(proc::starvation_limit()?, longest_busy)
            .map_or(Ok(()), proc::set_starvation_limit)?;
        Ok(())
    }
}

/// The kernel tells FRAP, MSRP and PWLP apart only by their spin priorities.
pub(crate) fn discipline(protocol: Protocol) -> frap_discipline {
    match protocol.properties().preempted_waiter {
        PreemptedWaiter::Cancelled => FRAP_CANCELLING,
        PreemptedWaiter::Helped => FRAP_MRSP,
        PreemptedWaiter::Boosted => FRAP_HYBRID,
    }
}

/// The kernel's spin priority or ceiling for a task's use of a lock, and its flags.
pub(crate) fn raised(system: &System, id: TaskId, lock: LockId, spin: Priority) -> (u32, u32) {
    let cpu = system.tasks()[id].cpu;
    match system.local_ceiling(lock, id) {
        // Every task preempts it while it waits, and none while it holds.
        _ if system.tasks()[id].is_background() => (system.rank_of(id), 0),
        Some(ceiling) => (system.rank(cpu, ceiling), FRAP_ENTRY_LOCAL),
        _ if spin >= system.top_priority(cpu) => (FRAP_NON_PREEMPTIVE, 0),
        _ => (system.rank(cpu, spin), 0),
    }
}

/// Activates P-FP, and fails unless each of these processors is online.
pub(crate) fn require_processors(needed: &[Cpu]) -> Result<()> {
    proc::activate()?;
    let online = Machine::this().online();
    match needed.iter().filter(|cpu| !online.contains(cpu)).max() {
        None => Ok(()),
        Some(&cpu) if online.iter().copied().eq(0..online.len()) => Err(Error::Processors {
            needed: cpu + 1,
            online: online.len(),
        }),
        Some(&cpu) => Err(Error::Offline(cpu)),
    }
}

/// The longest that a task may hold a lock or stay non-preemptive, by its file.
pub(crate) fn longest_section(system: &System, longest_busy: Duration) -> Duration {
    let of_task = |id: TaskId| {
        let held = system.tasks()[id]
            .sections
            .iter()
            .map(|section| section.length);
        let stretch = match system.tasks()[id].non_preemptive {
            NonPreemptive::Never => Duration::ZERO,
            NonPreemptive::Stretch(length) => length,
            NonPreemptive::WholeJob => longest_busy.max(system.tasks()[id].execution()),
        };
        held.fold(stretch, Duration::max)
    };
    (0..system.tasks().len())
        .map(of_task)
        .max()
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use frap_model::{Description, Request, Resource, TaskDescription};

    #[test]
    fn sparse_priorities_become_ranks_that_hold_off_the_same_tasks() {
        let ms = Duration::from_ms;
        let task = |name, cpu, priority, resources: &[&str]| TaskDescription {
            cpu: Some(cpu),
            priority: Some(Priority(priority)),
            requests: resources
                .iter()
                .map(|name| Request::new(*name, 1))
                .collect(),
            ..TaskDescription::new(name, ms(1), ms(100))
        };
        let system = System::new(Description {
            resources: vec![
                Resource::new("global", ms(1)),
                Resource::new("local", ms(1)),
            ],
            tasks: vec![
                task("low", 0, 10, &["global", "local"]),
                task("top", 0, 900, &[]),
                task("middle", 0, 50, &["local"]),
                task("remote", 1, 5, &["global"]),
            ],
            ..Description::default()
        })
        .unwrap();
        for (spin, raised) in [(10, 3), (49, 3), (50, 2), (899, 2), (900, 0)] {
            let spins = SpinTable::from_fn(&system, |_, _| Priority(spin));
            let global = GlobalTable::new(&system, &spins).unwrap();
            assert_eq!(global.priorities, [3, 1, 2, 1]);
            let entries = global.entries.iter();
            let entries = entries.map(|e| (e.lock_id, e.cpu, e.priority, e.raised, e.flags));
            let expected = [
                (0, 0, 3, raised, 0),
                (1, 0, 3, 2, FRAP_ENTRY_LOCAL),
                (1, 0, 2, 2, FRAP_ENTRY_LOCAL),
                (0, 1, 1, 0, 0),
            ];
            assert_eq!(entries.collect::<Vec<_>>(), expected, "spin {spin}");
        }
    }
}

//! A system as the kernel's global table, and the priorities that every way of loading shares.

use crate::{Error, Result};
use frap_model::{
    Duration, LockId, NonPreemptive, PreemptedWaiter, Priority, Protocol, SpinTable, System, TaskId,
};
use frap_uapi::bindings::*;
use frap_uapi::{proc, table};
use std::collections::HashMap;

/// What the kernel is told about a system. A lock's id is its index in the system.
#[derive(Clone, Debug)]
pub struct Layout {
    /// For each task, its rank on its processor, from 1.
    pub priorities: Vec<u32>,
    /// The spin-priority table.
    pub entries: Vec<frap_table_entry>,
    processors: usize,
}

impl Layout {
    /// Fails if the system is beyond the kernel's limits.
    ///
    /// The global table knows a task only by its processor and priority. So it cannot hold a
    /// background task, nor equals that spin for one lock at different priorities.
    pub fn new(system: &System, spins: &SpinTable) -> Result<Self> {
        let mut layout = Self {
            priorities: Self::priorities(system)?,
            entries: Vec::new(),
            processors: system.processors(),
        };
        let mut rows = HashMap::new();
        for (id, task) in system.tasks().iter().enumerate() {
            let refuse = |what| {
                let name = &task.name;
                Error::Limit(format!(
                    "the global table cannot take {what} (task {name:?}); give a program after `--`"
                ))
            };
            if system.tasks()[id].is_background() {
                return Err(refuse("a `background` task"));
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
                layout.entries.push(frap_table_entry {
                    lock_id: lock as u32,
                    cpu: task.cpu as u32,
                    priority: layout.priorities[id],
                    raised,
                    flags,
                });
            }
        }
        Ok(layout)
    }

    /// For each task, its rank on its processor. Fails if a processor has too many.
    pub fn priorities(system: &System) -> Result<Vec<u32>> {
        let rank = |id: TaskId| match system.rank_of(id) {
            rank @ ..=LITMUS_LOWEST_PRIORITY => Ok(rank),
            _ => Err(Error::Limit(format!(
                "CPU {} has more tasks than the kernel's {LITMUS_LOWEST_PRIORITY} priorities",
                system.tasks()[id].cpu
            ))),
        };
        (0..system.tasks().len()).map(rank).collect()
    }

    /// Activates P-FP and loads the table.
    pub fn load(&self) -> Result<()> {
        self.load_under(Protocol::Frap)
    }

    /// Like [`Layout::load`], for spin priorities that are those of `protocol`.
    pub fn load_under(&self, protocol: Protocol) -> Result<()> {
        require_processors(self.processors)?;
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
    match system.local_ceiling(lock) {
        // Every task preempts it while it waits, and none while it holds.
        _ if system.tasks()[id].is_background() => (system.rank_of(id), 0),
        Some(ceiling) => (system.rank(cpu, ceiling), FRAP_ENTRY_LOCAL),
        _ if spin >= system.top_priority(cpu) => (FRAP_NON_PREEMPTIVE, 0),
        _ => (system.rank(cpu, spin), 0),
    }
}

/// Activates P-FP, and returns the number of processors if there are enough.
pub(crate) fn require_processors(needed: usize) -> Result<usize> {
    proc::activate()?;
    match proc::processors()? {
        online if online < needed => Err(Error::Processors { needed, online }),
        online => Ok(online),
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
            let layout = Layout::new(&system, &spins).unwrap();
            assert_eq!(layout.priorities, [3, 1, 2, 1]);
            let entries = layout.entries.iter();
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

//! MrsP with migration costs, after Zhao, Garrido, Burns and Wellings (2017).
//!
//! Tasks wait for a lock and hold it at its local ceiling. A preempted holder moves to a processor
//! on which a task spins for it. Unlike the published analysis, this one lets a remote request help
//! one local request and then block the next, and lets a holder stall with nowhere to run.

mod holders;
mod migrations;

pub(crate) use self::migrations::Migrations;
pub use super::charges::MIGRATION;
use super::charges::moving;
use super::level::{Arrival, Level};
use super::queues::Queues;
use super::workload::{Slot, Spin, Workload};
use crate::analyze::analyze_fully;
use crate::{Analysis, Solver};
use frap_model::{Duration, Protocol, System, Unsupported};

/// How long a holder runs non-preemptively after it has migrated.
pub const NON_PREEMPTIVE: Duration = Duration::from_us(50);

/// The two times on which MrsP's bound depends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Times {
    /// The longest that one migration keeps a holder from running.
    pub migration: Duration,
    /// How long the holder then runs non-preemptively.
    pub non_preemptive: Duration,
}

impl Times {
    pub(crate) fn of(system: &System) -> Self {
        Self {
            migration: migration_time(system),
            non_preemptive: NON_PREEMPTIVE,
        }
    }
}

/// The longest that one migration keeps a holder from running.
///
/// With a table of overheads, that is all that the kernel does for it: a waiter notices, and moves the
/// holder, perhaps after another waiter has tried; there is a switch on each side; and a timer ends the
/// non-preemptive time.
pub fn migration_time(system: &System) -> Duration {
    system.overheads().map_or(MIGRATION, |o| {
        let switch = o.schedule + o.context_switch;
        o.lock + moving(system) * 2 + o.ipi + switch * 2 + o.release + o.schedule
    })
}

/// Like [`analyze`](crate::analyze) under MrsP, with other times than the kernel's. With short ones,
/// a system in which holders migrate often is small enough to search exhaustively.
///
/// # Errors
/// If MrsP does not [admit](Protocol::admit) the system.
///
/// # Panics
/// May panic if the non-preemptive time is zero.
pub fn analyze_with(system: &System, times: Times) -> Result<Analysis, Unsupported> {
    Protocol::Mrsp.admit(system)?;
    let mut workload = Workload::under(system, Protocol::Mrsp);
    workload.helping = times;
    Ok(analyze_fully(&workload, Protocol::Mrsp, Solver::Greedy))
}

pub(crate) fn spin(workload: &Workload) -> Spin {
    (workload.accesses.iter().map(|access| access.ceiling)).collect()
}

pub(crate) fn level(workload: &Workload, slot: Slot) -> Level {
    let rank = workload.tasks[slot].rank;
    let mut level = Level::new(workload, slot, |access| workload.accesses[access].ceiling);
    level.preemptors.fill(0);
    level.arrivals[0] = Arrival::longest_hold(workload, slot, |access| access.ceiling <= rank);
    let mut below = workload.accesses[workload.accesses_below(slot)].iter();
    if below.any(|access| access.ceiling > rank) {
        level.arrivals.push(Arrival {
            fixed: blocking_above_ceiling(workload),
            ..Arrival::default()
        });
    }
    level
}

/// How long a holder that has migrated can keep a task above the ceiling waiting.
fn blocking_above_ceiling(workload: &Workload) -> Duration {
    let times = workload.helping;
    // A real holder is non-preemptive from the move on, and the timer that ends that can be late.
    let longer = (workload.system.overheads()).map(|o| times.migration + o.release_latency);
    times.non_preemptive + longer.unwrap_or_default()
}

/// The index of the worst arrival, B, and the migrations during the requests of the task and those
/// above it.
pub(crate) fn blocking<'a>(
    queues: &mut Queues<'a>,
    migrations: &mut Migrations<'a>,
    level: &Level,
    window: Duration,
) -> (usize, Duration, Duration) {
    migrations.count(queues, level, window);
    let (queues, costs) = (&mut queues.queues, &migrations.costs);
    let blocking = |arrival: &Arrival| {
        let wait = arrival
            .queue
            .map(|queue| queues[queue].first + costs[queue].arrival);
        arrival.fixed + wait.unwrap_or_default()
    };
    let all = level.arrivals.iter().map(blocking).enumerate();
    let (index, worst) = all.max_by_key(|&(_, time)| time).unwrap_or_default();
    if let Some(queue) = level.arrivals[index].queue {
        queues[queue].taken = 1;
    }
    (index, worst, costs.iter().map(|cost| cost.requests).sum())
}

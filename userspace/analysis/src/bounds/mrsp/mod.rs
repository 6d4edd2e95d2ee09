//! MrsP with migration costs, after Zhao, Garrido, Burns and Wellings (2017).
//!
//! Tasks wait for a lock and hold it at its local ceiling. A preempted holder moves to a processor
//! on which a task spins for it. Unlike the published analysis, this one lets a remote request help
//! one local request and then block the next, and lets a holder stall with nowhere to run.

mod holders;
mod migrations;

pub(crate) use self::migrations::Migrations;
pub use super::charges::MIGRATION;
pub use super::helping::{NON_PREEMPTIVE, Times, migration_time};
use super::level::{Arrival, Level};
use super::queues::Queues;
use super::workload::{Slot, Spin, Workload};
use frap_model::Duration;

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
    let longer = (workload.system.overheads()).map(|o| times.migration + o.longest_hold_up());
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

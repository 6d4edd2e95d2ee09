//! Hybrid: one spin priority for each processor, and a preempted waiter keeps its place.
//!
//! The protocol is Afshar, Behnam, Bril and Nolte's; this bound is our own, and
//! is derived in `docs/analysis.md`. Each request is charged the longest
//! section of every remote processor, so processors are analysed one by one.

use super::demand::Rules;
use super::level::{Arrival, Level};
use super::response::Responder;
use super::workload::{Slot, Spin, UNBOUNDED, Workload};
use crate::fixed_point::Effort;
use crate::{Solver, TaskResult};

/// The level of a task whose processor's waiters can be preempted by its top `preemptors` tasks.
pub(crate) fn level(workload: &Workload, slot: Slot, preemptors: usize) -> Level {
    let rank = workload.tasks[slot].rank;
    let mut level = Level::new(workload, slot, |_| preemptors);
    level.preemptors.fill(0);
    if rank < preemptors {
        // A waiter can be granted its lock while a task that preempted it holds a local one.
        let global = Arrival::longest_hold(workload, slot, |access| access.shared.is_some());
        let local = Arrival::longest_hold(workload, slot, |access| {
            access.ceiling <= rank && workload.tasks[access.slot].rank < preemptors
        });
        if global.fixed + local.fixed > level.arrivals[0].fixed {
            (level.arrivals[0], level.second_arrival) = (global, local);
        }
    }
    level
}

/// Gives each processor the lowest spin priority, not under any user of a
/// global lock, at which fewest of its tasks fail.
pub(crate) fn analyze(workload: &Workload) -> (Spin, Vec<TaskResult>) {
    let mut responder = Responder::new(workload, Rules::Cancelling(Solver::Greedy), Effort::FULL);
    responder.evaluator.responses.times.fill(UNBOUNDED);
    let (mut spin, mut levels, mut bounds) = (Spin::new(), Vec::new(), Vec::new());
    for (cpu, processor) in workload.processors.iter().enumerate() {
        let mut bound =
            |level: &Level| responder.bound(level, workload.tasks[level.slot].execution);
        let lowest = workload
            .shared_on(cpu)
            .first()
            .map_or(0, |shared| shared.ceiling);
        let mut attempt = |preemptors| {
            let slots = processor.slots.clone();
            let levels: Vec<_> = slots
                .map(|slot| level(workload, slot, preemptors))
                .collect();
            let bounds: Vec<_> = levels.iter().map(&mut bound).collect();
            let misses = bounds.iter().filter(|bound| bound.is_none()).count();
            (misses, preemptors, levels, bounds)
        };
        let mut best = attempt(lowest);
        // A higher spin priority only helps by no longer letting a local lock's holder in.
        let holders = &workload.tasks[processor.slots.start..][..lowest];
        for task in holders
            .iter()
            .rev()
            .filter(|task| !task.accesses.is_empty())
        {
            if best.0 == 0 || workload.meter.is_spent() {
                break;
            }
            best = std::cmp::min_by_key(best, attempt(task.rank), |tried| tried.0);
        }
        spin.resize(processor.accesses.end, best.1);
        levels.extend(best.2);
        bounds.extend(best.3);
    }
    (spin, responder.results(&levels, &bounds))
}

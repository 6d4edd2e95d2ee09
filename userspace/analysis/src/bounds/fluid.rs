//! A lower bound on demand in which jobs come in fractions.
//!
//! Without the ceilings, C + E + I is concave in the window and positive at
//! zero. So if it exceeds one window it exceeds every shorter one, and the
//! fixed-point search may skip them all.

use super::level::Level;
use super::workload::{Slot, Window, Workload};
use frap_model::limits::MAX_TIME;
use frap_model::{Activation, Duration};

/// One job, in the fixed-point numbers used here. Every step rounds down.
const WHOLE: u128 = 1 << 64;

/// What a step costs here, in multiples of its cost with whole jobs.
const SLOWER: usize = 6;

/// Spin delay is counted if the level has queues, and is otherwise taken to be none.
pub(crate) fn overloaded_up_to(workload: &Workload, level: &Level, window: Window) -> bool {
    let (slot, task) = (level.slot, &workload.tasks[level.slot]);
    let locks = &workload.shared_down_to(slot)[..level.preemptors.len()];
    let to_queue = workload.steps_to_queue(slot) * usize::from(!locks.is_empty());
    workload
        .meter
        .spend(SLOWER * (workload.steps_to_count_local(slot) + to_queue));
    if workload.meter.is_spent() {
        return true;
    }
    let ns = |time: Duration| u128::from(time.as_ns());
    // The sheltered end is left out, of both the window and the work.
    let span = ns(window.length - window.sheltered);
    let jobs_of = |activation| match activation {
        Activation::Sporadic { period, burst, .. } => {
            (span * WHOLE / ns(period)).saturating_mul(burst.into())
        }
        // It has any number, so the fewest that a task can have is a lower bound too.
        Activation::Background => span * WHOLE / ns(MAX_TIME),
    };
    let jobs = |other: Slot| {
        if other == slot {
            u128::from(window.jobs) * WHOLE
        } else {
            jobs_of(workload.tasks[other].activation)
        }
    };

    let mut demand =
        ns((task.execution + task.suspension) * window.jobs - window.sheltered) * WHOLE;
    let mut add =
        |time, times: u128| demand = demand.saturating_add(times.saturating_mul(ns(time)));
    let level = workload.level_of(slot);
    for other in level.clone().filter(|&other| other != slot) {
        add(workload.tasks[other].execution, jobs(other));
    }
    for interrupt in workload.charges.interrupts(task.cpu) {
        add(
            interrupt.cost * interrupt.times,
            jobs_of(interrupt.activation),
        );
    }
    let plus = |sum: u128, (user, count): (Slot, u64)| {
        sum.saturating_add(jobs(user).saturating_mul(count.into()))
    };
    for shared in locks {
        let local = workload.local_requests(shared);
        let requests = local.filter(|(user, _)| level.contains(user)).fold(0, plus);
        for users in workload.remote_processors(shared) {
            let mut issued = 0;
            for user in users {
                issued = plus(issued, (user.slot, user.count));
                add(user.drop, issued.min(requests));
            }
        }
    }
    demand > span * WHOLE
}

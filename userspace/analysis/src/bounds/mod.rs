//! Response-time bounds under each protocol.

mod busy;
pub(crate) mod chains;
mod charges;
pub(crate) mod coarse;
mod contended;
pub(crate) mod demand;
mod flow;
mod fluid;
mod greedy;
mod helping;
pub(crate) mod hybrid;
pub(crate) mod level;
pub mod mrsp;
mod queues;
pub(crate) mod response;
pub(crate) mod result;
mod solver;
pub(crate) mod tiers;
pub(crate) mod workload;

pub use chains::ChainResult;
pub use result::{Analysis, Schedulability, TaskResult, Term, Terms};
pub use solver::Solver;

use self::charges::Charges;
use self::demand::Rules;
use self::level::Level;
use self::response::Responder;
use self::workload::{Slot, Spin, UNBOUNDED, Workload};
use crate::fixed_point::Effort;
use frap_model::{Chain, Cpu, Duration, PreemptedWaiter, Protocol, System};

/// The longest that `work` can take on `cpu` if nothing but the system's
/// [interrupts](System::interrupts) delays it, or [`Duration::MAX`] if they can do so for ever.
pub fn with_interrupts(system: &System, cpu: Cpu, work: Duration) -> Duration {
    Charges::of_devices(system).stretched(cpu, work, &mut { Effort::SLIGHT })
}

pub(crate) fn passes(workload: &Workload, protocol: Protocol, spin: &Spin, solver: Solver) -> bool {
    let levels = levels(workload, protocol, spin);
    let mut responder = Responder::new(workload, rules(protocol, solver), Effort::FULL);
    if !counts_remote_jobs(protocol) {
        responder.evaluator.responses.times.fill(UNBOUNDED);
    }
    let bounds = responder.bounds(&levels, true);
    bounds.iter().all(Option::is_some)
        && failing_chains(workload, |slot| bounds[slot]?.bound()).is_empty()
}

/// The chains that may miss their deadlines, given each task's bound by slot.
pub(crate) fn failing_chains<'a>(
    workload: &Workload<'a>,
    bound_of: impl Fn(Slot) -> Option<Duration>,
) -> Vec<(&'a Chain, ChainResult)> {
    let system = workload.system;
    let results = chains::results(system, |task| bound_of(workload.slots[task]));
    let all = system.chains().iter().zip(results);
    all.filter(|(_, result)| result.fails()).collect()
}

pub(crate) fn results(
    workload: &Workload,
    protocol: Protocol,
    spin: &Spin,
    solver: Solver,
) -> Vec<TaskResult> {
    let levels = levels(workload, protocol, spin);
    let mut responder = Responder::new(workload, rules(protocol, solver), Effort::FULL);
    let bounds = responder.bounds(&levels, false);
    responder.results(&levels, &bounds)
}

/// Whether a bound depends on the remote tasks' own. If not, each is taken to have none.
pub(crate) fn counts_remote_jobs(protocol: Protocol) -> bool {
    protocol.properties().preempted_waiter != PreemptedWaiter::Boosted
}

pub(crate) fn rules(protocol: Protocol, solver: Solver) -> Rules {
    match protocol.properties().preempted_waiter {
        PreemptedWaiter::Helped => Rules::Helping,
        // A boosted waiter's level has no task that can cancel it.
        PreemptedWaiter::Cancelled | PreemptedWaiter::Boosted => Rules::Cancelling(solver),
    }
}

fn levels(workload: &Workload, protocol: Protocol, spin: &Spin) -> Vec<Level> {
    let slots = 0..workload.tasks.len();
    slots
        .map(|slot| level(workload, protocol, spin, slot))
        .collect()
}

pub(crate) fn level(workload: &Workload, protocol: Protocol, spin: &Spin, slot: Slot) -> Level {
    let task = &workload.tasks[slot];
    let properties = protocol.properties();
    match properties.preempted_waiter {
        PreemptedWaiter::Cancelled => {
            let mut level = Level::new(workload, slot, |access| spin[access]);
            if properties.holistic {
                level.preemptors.fill(task.rank);
            }
            level
        }
        PreemptedWaiter::Helped => mrsp::level(workload, slot),
        PreemptedWaiter::Boosted => {
            let mut accesses = workload.processors[task.cpu].accesses.clone();
            let global = accesses.find(|&access| workload.accesses[access].shared.is_some());
            hybrid::level(workload, slot, global.map_or(0, |access| spin[access]))
        }
    }
}

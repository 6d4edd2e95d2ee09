//! What can block one task under one table: the paper's sets F^b and F^w.

use super::workload::{Access, Slot, Workload};
use frap_model::Duration;

/// A way in which a less urgent local task can block a job when it arrives.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrival {
    /// The access that blocks, if there is one. If not, it may be a non-preemptive stretch.
    pub access: Option<usize>,
    /// The blocking that no other term competes for.
    pub fixed: Duration,
    /// Whether the blocker's wait delays the job too.
    pub waits: bool,
    /// The blocking queue that this wait takes an item from. Without one, `fixed` includes it.
    pub queue: Option<usize>,
}

impl Arrival {
    /// Blocking by the critical section alone.
    pub fn holding(workload: &Workload, access: usize) -> Self {
        Self {
            access: Some(access),
            fixed: workload.accesses[access].length,
            ..Self::default()
        }
    }

    /// The longest such blocking by a task under `slot`, of the accesses that `blocks` picks.
    pub(crate) fn longest_hold(
        workload: &Workload,
        slot: Slot,
        blocks: impl Fn(&Access) -> bool,
    ) -> Self {
        (workload.accesses_below(slot))
            .filter(|&access| blocks(&workload.accesses[access]))
            .max_by_key(|&access| workload.accesses[access].length)
            .map_or(Self::default(), |access| Self::holding(workload, access))
    }
}

/// What each job of a task adds to the waiting of a less urgent one, at the very most.
#[derive(Clone, Copy)]
pub(crate) struct Waits {
    /// Its own requests.
    pub own: Duration,
    /// The longest request that it can cancel.
    pub retry: Duration,
}

pub(crate) struct Level {
    pub slot: Slot,
    /// For each global lock of this task and those at least as urgent, how many of the
    /// most urgent tasks can cancel a request for it. The sets F^w are nested.
    pub preemptors: Vec<usize>,
    /// The longest hold or stretch, then for each lock the longest section whose wait blocks too.
    pub arrivals: Vec<Arrival>,
    /// Blocking on top of the worst of `arrivals`; only Hybrid has it.
    pub second_arrival: Arrival,
    /// For each task of the level; only the coarse analysis has them, in place of queues.
    pub waits: Vec<Waits>,
}

impl Level {
    /// A level for the coarse analysis at which nothing blocks or waits.
    pub(crate) fn unblocked(slot: Slot) -> Self {
        Self {
            slot,
            preemptors: Vec::new(),
            arrivals: vec![Arrival::default()],
            second_arrival: Arrival::default(),
            waits: Vec::new(),
        }
    }

    /// `spin` gives the number of preemptors of each local access.
    pub fn new(workload: &Workload, slot: Slot, spin: impl Fn(usize) -> usize) -> Self {
        let task = &workload.tasks[slot];
        let spin = |access: usize| {
            let fixed = workload.accesses[access].fixed_spin;
            fixed.unwrap_or_else(|| spin(access))
        };
        workload.meter.spend(workload.steps_to_lay_out(slot));
        let mut preemptors = vec![0; task.shared_so_far];
        for access in workload.accesses_down_to(slot) {
            if let Some(queue) = workload.accesses[access].queue() {
                preemptors[queue] = spin(access).max(preemptors[queue]);
            }
        }

        let shared = workload.shared_on(task.cpu);
        let mut arrivals = vec![Arrival::longest_hold(workload, slot, |access| {
            access.shared.is_some() || access.ceiling <= task.rank
        })];
        if let Some(lower) = task.stretch_below.map(|lower| &workload.tasks[lower])
            && lower.stretch > arrivals[0].fixed
        {
            arrivals[0] = Arrival {
                fixed: lower.stretch,
                ..Arrival::default()
            };
        }
        for access in workload
            .accesses_below(slot)
            .filter(|&access| spin(access) <= task.rank)
        {
            let Some(index) = workload.accesses[access].queue() else {
                continue;
            };
            if arrivals.len() == 1 {
                arrivals.resize(1 + shared.len(), Arrival::default());
            }
            let mut arrival = Arrival::holding(workload, access);
            arrival.waits = true;
            if index < task.shared_so_far {
                arrival.queue = Some(index);
            } else {
                arrival.fixed += shared[index].longest_wait;
            }
            if arrival.fixed > arrivals[1 + index].fixed {
                arrivals[1 + index] = arrival;
            }
        }
        let mut first = true;
        arrivals.retain(|arrival| std::mem::take(&mut first) || arrival.waits);
        arrivals.shrink_to(64);

        Self {
            slot,
            preemptors,
            arrivals,
            second_arrival: Arrival::default(),
            waits: Vec::new(),
        }
    }
}

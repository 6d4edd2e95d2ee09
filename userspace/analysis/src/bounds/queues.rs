//! Blocking queues, kept as steps so that their size does not depend on the number of requests.
//!
//! Item n of a queue is the sum of each remote processor's n-th longest
//! request. Items never grow along a queue, so it is a sum of steps, each of
//! which adds its `drop` to the first `items` items.

use std::cmp::Reverse;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::workload::{Shared, Slot, Workload};
use frap_model::Duration;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub items: u64,
    pub drop: Duration,
}

/// What spin delay leaves of one lock's blocking queue.
#[derive(Clone, Debug, Default)]
pub(crate) struct Queue {
    /// ζ: the local requests, whose items are spin delay.
    pub requests: u64,
    /// How many of the most urgent tasks can cause a new request.
    pub preemptors: usize,
    /// The largest item left; zero if there is none.
    pub first: Duration,
    /// Empty until [`Queues::list_steps`], which most queues never need.
    pub steps: Range<usize>,
    /// How many items the solver gave to B and W.
    pub taken: u64,
}

/// The items from which one task's B and W are chosen.
pub(crate) struct Queues<'a> {
    pub workload: &'a Workload<'a>,
    /// The locks of `queues`.
    locks: &'a [Shared],
    /// By slot, the jobs of each remote user of a lock; zero for local tasks.
    pub jobs: Vec<u64>,
    /// The jobs of each task of the level, from the top.
    pub releases: Vec<u64>,
    /// NoP: how often each of those tasks wakes, and so can cancel a request.
    pub wake_ups: Vec<u64>,
    pub queues: Vec<Queue>,
    pub steps: Vec<Step>,
}

/// The worst B + W.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Blocking {
    /// The index of the arrival that it includes; the first of equals.
    pub arrival: usize,
    pub total: Duration,
}

impl<'a> Queues<'a> {
    pub fn new(workload: &'a Workload<'a>) -> Self {
        Self {
            workload,
            locks: &[],
            jobs: vec![0; workload.tasks.len()],
            releases: Vec::new(),
            wake_ups: Vec::new(),
            queues: Vec::new(),
            steps: Vec::new(),
        }
    }

    /// Builds a task's queues from `jobs`, and returns E.
    pub fn build(&mut self, slot: Slot, preemptors: &[usize]) -> Duration {
        self.locks = self.workload.shared_down_to(slot);
        self.queues.clear();
        self.queues
            .extend(preemptors.iter().map(|&preemptors| Queue {
                preemptors,
                ..Queue::default()
            }));
        self.steps.clear();
        let top = self.workload.tasks[slot].top;
        for access in &self.workload.accesses[self.workload.accesses_down_to(slot)] {
            if let Some(queue) = access.shared.map(|index| &mut self.queues[index]) {
                let jobs = self.releases[access.slot - top];
                queue.requests = queue
                    .requests
                    .saturating_add(jobs.saturating_mul(access.count));
            }
        }

        let mut spin_delay = Duration::ZERO;
        for (shared, queue) in self.locks.iter().zip(&mut self.queues) {
            let requests = queue.requests;
            // The analysis spends most of its time here. A lock's drops add up to
            // less than 2⁶⁴ (see `Workload::users`), so neither sum can wrap.
            let (mut first, mut waiting) = (0_u64, 0_u128);
            for_each_step(self.workload, shared, &self.jobs, |step| {
                let drop = step.drop.as_ns();
                waiting += u128::from(drop) * u128::from(step.items.min(requests));
                first += select_unpredictable(step.items > requests, drop, 0);
            });
            spin_delay += u64::try_from(waiting).map_or(Duration::MAX, Duration::from_ns);
            queue.first = Duration::from_ns(first);
        }
        spin_delay
    }

    /// Lists what is left of a queue, so that the last step is the first to run out.
    pub(crate) fn list_steps(&mut self, index: usize) {
        let (queue, start) = (&mut self.queues[index], self.steps.len());
        for_each_step(self.workload, &self.locks[index], &self.jobs, |step| {
            if step.items > queue.requests && !step.drop.is_zero() {
                let items = step.items - queue.requests;
                self.steps.push(Step { items, ..step });
            }
        });
        queue.steps = start..self.steps.len();
        let users = self.workload.users(&self.locks[index]).len();
        self.workload
            .meter
            .spend(6 * users + 32 * queue.steps.len());
        self.steps[start..].sort_unstable_by_key(|step| Reverse(step.items));
    }
}

/// Visits the steps of a lock's whole blocking queue. Those of local users are empty.
fn for_each_step(workload: &Workload, shared: &Shared, jobs: &[u64], mut visit: impl FnMut(Step)) {
    let mut items = 0_u64;
    for user in workload.users(shared) {
        items = select_unpredictable(user.first, 0, items).saturating_add(user.requests(jobs));
        visit(Step {
            items,
            drop: user.drop,
        });
    }
}

//! The worst B + W without a flow network.
//!
//! The tasks that can cancel a request are always the top few of the
//! processor, so the feasible sets of items form a matroid, and taking the
//! largest item that still fits is exact. Arrival blocking adds one place,
//! for one lock's items, and so adds exactly one item to that choice.

use std::collections::BinaryHeap;

use super::level::Arrival;
use super::queues::{Blocking, Queues};
use frap_model::Duration;

/// Working space, kept between calls.
#[derive(Default)]
pub(crate) struct Greedy {
    /// For each p, the releases of the top p tasks less the items that only they can cause.
    room: Vec<u64>,
    /// The p that have no room left.
    full: Vec<usize>,
    /// Each queue's largest item that is not taken.
    next: Vec<Duration>,
    open: BinaryHeap<(Duration, usize)>,
    /// For each p, the largest item, and its queue, that fits once a release of the top p is freed.
    refill: Vec<(Duration, usize)>,
}

impl Greedy {
    pub fn solve(&mut self, queues: &mut Queues, arrivals: &[Arrival]) -> Blocking {
        let additional = self.take_largest(queues);
        if !additional.is_zero() && arrivals.iter().any(|arrival| arrival.queue.is_some()) {
            self.find_refills(queues);
        }
        let (mut worst, mut source) = (Blocking::default(), None);
        for (index, arrival) in arrivals.iter().enumerate() {
            let gain = arrival.queue.map(|queue| self.gain(queues, queue));
            let total = additional + arrival.fixed + gain.map_or(Duration::ZERO, |gain| gain.0);
            if total > worst.total {
                worst = Blocking {
                    arrival: index,
                    total,
                };
                source = gain;
            }
        }
        if let Some((item, queue)) = source {
            let taken = &mut queues.queues[queue].taken;
            *taken = taken.saturating_add((!item.is_zero()).into());
        }
        worst
    }

    /// The worst W alone.
    fn take_largest(&mut self, queues: &mut Queues) -> Duration {
        self.next.clear();
        self.next
            .extend(queues.queues.iter().map(|queue| queue.first));
        self.open.clear();
        self.open.extend(
            (queues.queues.iter().enumerate())
                .filter(|(_, queue)| queue.preemptors > 0 && !queue.first.is_zero())
                .map(|(index, queue)| (queue.first, index)),
        );
        if self.open.is_empty() {
            return Duration::ZERO;
        }
        self.room.clear();
        self.room.push(0);
        self.room
            .extend(queues.wake_ups.iter().scan(0_u64, |sum, &releases| {
                *sum = sum.saturating_add(releases);
                Some(*sum)
            }));

        let mut total = Duration::ZERO;
        // No item fits whose preemptors are all among the top `full` tasks.
        let mut full = 0;
        let most_preemptors = queues.queues.iter().map(|queue| queue.preemptors).max();
        while Some(full) < most_preemptors
            && let Some((item, index)) = self.open.pop()
        {
            let preemptors = queues.queues[index].preemptors;
            if preemptors <= full {
                continue;
            }
            let room = &mut self.room[preemptors..];
            queues.workload.meter.spend(16 + 2 * room.len());
            let fits = room.iter().copied().min().unwrap_or(0);
            if queues.queues[index].taken == 0 {
                queues.list_steps(index);
            }
            let queue = &mut queues.queues[index];
            let step = queues.steps[queue.steps.end - 1];
            let run = step.items - queue.taken;
            let count = run.min(fits);
            total += item * count;
            queue.taken += count;
            room.iter_mut().for_each(|room| *room -= count);
            if count == fits {
                full = preemptors + room.iter().rposition(|&room| room == 0).unwrap_or(0);
            }
            if count == run {
                queue.steps.end -= 1;
                self.next[index] = item - step.drop;
                while !queue.steps.is_empty()
                    && queues.steps[queue.steps.end - 1].items == step.items
                {
                    queue.steps.end -= 1;
                    self.next[index] -= queues.steps[queue.steps.end].drop;
                }
                if !queue.steps.is_empty() {
                    self.open.push((self.next[index], index));
                }
            }
        }
        total
    }

    fn find_refills(&mut self, queues: &Queues) {
        self.refill.clear();
        self.refill.resize(self.room.len(), (Duration::ZERO, 0));
        self.full.clear();
        self.full
            .extend((0..self.room.len()).filter(|&p| self.room[p] == 0));
        for (index, queue) in queues.queues.iter().enumerate() {
            if let Some(&full) = self
                .full
                .get(self.full.partition_point(|&p| p < queue.preemptors))
            {
                self.refill[full] = self.refill[full].max((self.next[index], index));
            }
        }
        for p in (1..self.refill.len()).rev() {
            self.refill[p - 1] = self.refill[p - 1].max(self.refill[p]);
        }
    }

    /// The item, and its queue, that an arrival on `index` adds: its own next
    /// one, or whichever fits when it takes over an item that W had.
    fn gain(&self, queues: &Queues, index: usize) -> (Duration, usize) {
        let (queue, own) = (&queues.queues[index], (self.next[index], index));
        if queue.taken == 0 {
            own
        } else {
            own.max(self.refill[queue.preemptors])
        }
    }
}

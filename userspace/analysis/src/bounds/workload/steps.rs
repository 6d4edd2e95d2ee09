//! What the parts of the analysis cost, in the steps of a [`Budget`](crate::Budget).
//!
//! The weights are rough measurements, in nanoseconds for each item of a loop.

use super::{Slot, Workload};
use crate::budget::DIVISION;

const FOR_A_USER: usize = 2;
/// More users than this do not fit a processor's own cache, and each then costs more.
const USERS_IN_CACHE: usize = 20_000;
const FOR_AN_UNCACHED_USER: usize = 5;
const FOR_AN_ACCESS: usize = 4;
const FOR_A_QUEUE: usize = 24;

impl Workload<'_> {
    /// Finding what can block a task.
    pub(crate) fn steps_to_lay_out(&self, slot: Slot) -> usize {
        let processor = &self.processors[self.tasks[slot].cpu];
        2 * FOR_AN_ACCESS * (processor.accesses.len() + processor.shared.len())
    }

    /// Counting the local jobs and the interrupts in a window.
    pub(crate) fn steps_to_count_local(&self, slot: Slot) -> usize {
        let task = &self.tasks[slot];
        let local = self.processors[task.cpu].slots.len();
        local / 4 + DIVISION * (2 * task.reach + self.charges.interrupt_count(task.cpu))
    }

    /// Counting the remote jobs in a window.
    pub(crate) fn steps_to_count_remote(&self) -> usize {
        DIVISION * self.sharers.len()
    }

    /// Building a task's queues, and choosing from them.
    pub(crate) fn steps_to_queue(&self, slot: Slot) -> usize {
        let locks = self.shared_down_to(slot);
        let users = locks.last().map_or(0, |last| last.users_so_far);
        let accesses = self.accesses_down_to(slot).len();
        let for_a_user = if self.user_count() <= USERS_IN_CACHE {
            FOR_A_USER
        } else {
            FOR_AN_UNCACHED_USER
        };
        for_a_user * users + FOR_AN_ACCESS * accesses + FOR_A_QUEUE * locks.len()
    }

    /// For each task, finding its demand in one window.
    pub(crate) fn steps_by_task(&self) -> Vec<u64> {
        let steps = |slot: Slot| {
            let remote = usize::from(self.tasks[slot].shared_so_far > 0);
            self.steps_to_lay_out(slot)
                + self.steps_to_count_local(slot)
                + self.steps_to_count_remote() * remote
                + self.steps_to_queue(slot)
        };
        (0..self.tasks.len())
            .map(|slot| steps(slot) as u64)
            .collect()
    }
}

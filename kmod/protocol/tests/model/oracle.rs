//! What must be true of a lock, kept apart from the queue under test.

use std::collections::VecDeque;

use frap_protocol::{Attempt, LockQueue, ReleaseCause};

/// How often the cases that matter came up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seen {
    pub orders: u64,
    pub cancelled_in_line: u64,
    /// The lock was free and the waiter first: the grant lost its race with the preemption.
    pub cancelled_on_offer: u64,
    /// The grant won that race.
    pub preemptions_put_off: u64,
    pub told_of_death: u64,
}

impl Seen {
    pub fn add(&mut self, other: &Self) {
        self.orders += other.orders;
        self.cancelled_in_line += other.cancelled_in_line;
        self.cancelled_on_offer += other.cancelled_on_offer;
        self.preemptions_put_off += other.preemptions_put_off;
        self.told_of_death += other.told_of_death;
    }
}

/// Follows one lock, by processor number.
#[derive(Default)]
pub struct Oracle {
    holder: Option<usize>,
    waiting: VecDeque<usize>,
    holder_died: bool,
    pub seen: Seen,
    /// The processor of each step so far.
    pub steps: Vec<usize>,
}

impl Oracle {
    /// The task of `cpu` tried to lock; `fresh` if it had no request.
    pub fn attempted(&mut self, cpu: usize, fresh: bool, attempt: Attempt) {
        self.steps.push(cpu);
        if fresh {
            assert!(
                !self.waiting.contains(&cpu),
                "two requests on one processor"
            );
            self.waiting.push_back(cpu);
        }
        let Some(acquired) = attempt.acquired else {
            return;
        };
        assert!(self.holder.replace(cpu).is_none(), "two holders");
        assert!(self.waiting.pop_front() == Some(cpu), "a grant out of turn");
        let told = acquired.previous == ReleaseCause::Died;
        assert!(
            told == self.holder_died,
            "wrong about how the last holder left"
        );
        self.seen.told_of_death += u64::from(told);
    }

    pub fn unlocked(&mut self, died: bool) {
        self.steps.extend(self.holder);
        (self.holder, self.holder_died) = (None, died);
    }

    /// The task of `cpu` has lost its processor, for now or for good.
    pub fn switched_away(&mut self, cpu: usize, queue: &LockQueue) {
        self.steps.push(cpu);
        assert!(self.holder != Some(cpu), "a holder was preempted");
        assert!(
            queue.waiters().all(|waiter| waiter != cpu),
            "a request was left in the queue"
        );
        match self.waiting.iter().position(|&waiter| waiter == cpu) {
            Some(0) if self.holder.is_none() => self.seen.cancelled_on_offer += 1,
            Some(_) => self.seen.cancelled_in_line += 1,
            None => {}
        }
        self.waiting.retain(|&waiter| waiter != cpu);
    }
}

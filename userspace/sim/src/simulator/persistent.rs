//! MrsP and Hybrid, whose preempted waiters keep their place in the queue.
//!
//! Under Hybrid the head of a queue takes its processor back and holds the lock non-preemptively.
//! Under MrsP it holds at the ceiling and, when preempted, runs in the place of a waiter: it
//! spends the migration on no processor, and is then non-preemptive for a while where it lands.

use std::cmp::Reverse;
use std::collections::VecDeque;

use frap_analysis::{Cpu, Instant, LockId, Priority, TaskId, mrsp};

use super::runtime::{Effect, Effects, Runtime};
use crate::Claim;
use frap_check::Preempted;

pub(super) struct Persistent<'a> {
    claim: &'a Claim<'a>,
    ready: Vec<bool>,
    /// The lock that each task holds or waits for.
    wants: Vec<Option<LockId>>,
    locks: Vec<Lock>,
    grants: u64,
    /// For each processor, a holder that has just migrated to it, and until when it may stay.
    protected: Vec<Option<(TaskId, Instant)>>,
}

#[derive(Clone, Default)]
struct Lock {
    /// The first is the holder.
    queue: VecDeque<TaskId>,
    /// The holder's place among all grants.
    granted: u64,
    /// Where the holder runs, or last ran.
    site: Cpu,
    /// If the holder has set out for another processor, from when it can land.
    arrival: Option<Instant>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    At { priority: Priority, raised: bool },
    Boosted(Reverse<u64>),
}

impl<'a> Persistent<'a> {
    pub fn new(claim: &'a Claim<'a>) -> Self {
        let system = claim.system;
        Self {
            claim,
            ready: vec![false; system.tasks().len()],
            wants: vec![None; system.tasks().len()],
            locks: vec![Lock::default(); system.locks().len()],
            grants: 0,
            protected: vec![None; system.processors()],
        }
    }

    fn home(&self, task: TaskId) -> Cpu {
        self.claim.system.tasks()[task].cpu
    }

    fn rank(&self, task: TaskId) -> Rank {
        let system = self.claim.system;
        let raised = match self.wants[task] {
            None => None,
            Some(lock)
                if self.claim.preempted() == Preempted::Helped || !system.is_global(lock) =>
            {
                system.ceiling(lock, self.home(task))
            }
            Some(lock) if self.locks[lock].queue[0] == task => {
                return Rank::Boosted(Reverse(self.locks[lock].granted));
            }
            Some(lock) => self.claim.table.get(task, lock),
        };
        Rank::At {
            priority: raised.unwrap_or(system.tasks()[task].priority),
            raised: raised.is_some(),
        }
    }

    fn grant(&mut self, lock: LockId, effects: &mut Effects) {
        if let Some(&head) = self.locks[lock].queue.front() {
            self.grants += 1;
            self.locks[lock].granted = self.grants;
            self.locks[lock].site = self.home(head);
            effects.push((head, Effect::Acquired));
        }
    }

    /// Finds the holder of `lock` a processor among those that `chosen` gives to its queue.
    fn help(&mut self, lock: LockId, now: Instant, chosen: &mut [Option<TaskId>]) {
        let Lock { queue, site, .. } = &self.locks[lock];
        let Some(&holder) = queue.front() else {
            return;
        };
        let is_open = |&cpu: &Cpu| chosen[cpu].is_some_and(|task| self.wants[task] == Some(lock));
        let homes = queue.iter().map(|&task| self.home(task));
        let Some(target) = [*site].into_iter().chain(homes).find(is_open) else {
            return;
        };
        // Its own processor idles without it, or a lower task could start a second request there.
        chosen[self.home(holder)].take_if(|&mut task| task == holder);
        let Lock { site, arrival, .. } = &mut self.locks[lock];
        if target != *site || arrival.is_some() {
            if *arrival.get_or_insert(now + mrsp::MIGRATION) > now {
                return;
            }
            (*site, *arrival) = (target, None);
            self.protected[target] = Some((holder, now + mrsp::NON_PREEMPTIVE));
        }
        chosen[target] = Some(holder);
    }
}

impl Runtime for Persistent<'_> {
    fn wake(&mut self, task: TaskId) {
        self.ready[task] = true;
    }

    fn sleep(&mut self, task: TaskId) {
        self.ready[task] = false;
    }

    fn choose(&mut self, now: Instant, chosen: &mut [Option<TaskId>]) {
        for (cpu, choice) in chosen.iter_mut().enumerate() {
            self.protected[cpu].take_if(|&mut (_, until)| until <= now);
            let local = self.claim.system.tasks_on(cpu).iter().copied();
            let ready = local.filter(|&task| self.ready[task]);
            *choice = (self.protected[cpu].map(|(guest, _)| guest))
                .or_else(|| ready.max_by_key(|&task| self.rank(task)));
        }
        if self.claim.preempted() == Preempted::Helped {
            for lock in 0..self.locks.len() {
                self.help(lock, now, chosen);
            }
        }
    }

    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        if self.wants[task].replace(lock).is_none() {
            self.locks[lock].queue.push_back(task);
            effects.push((task, Effect::Requested));
            if self.locks[lock].queue.len() == 1 {
                self.grant(lock, effects);
            }
        }
    }

    fn preempt(&mut self, _: TaskId, _: LockId, _: &mut Effects) {}

    fn unlock(&mut self, task: TaskId, lock: LockId, cpu: Cpu, effects: &mut Effects) {
        self.wants[task] = None;
        self.protected[cpu] = None;
        self.locks[lock].queue.pop_front();
        self.grant(lock, effects);
    }

    fn next_timer(&self, now: Instant) -> Instant {
        let ends = self.protected.iter().flatten().map(|&(_, until)| until);
        let arrivals = self.locks.iter().filter_map(|lock| lock.arrival);
        let later = ends.chain(arrivals).filter(|&time| time > now);
        later.min().unwrap_or(Instant::MAX)
    }
}

//! The rules about locks: who may request, wait, hold and be cancelled.

use frap_model::{LockId, TaskId};

use super::Checker;
use crate::Rule;
use frap_model::PreemptedWaiter;

#[derive(Clone, Copy)]
pub(super) struct Request {
    pub lock: LockId,
    pub held: bool,
    /// Tells the requests of a trace apart.
    pub serial: u64,
}

impl Checker<'_> {
    pub(super) fn request(&mut self, id: TaskId, lock: LockId) {
        if self.tasks[id].running_on.is_none() {
            self.unsound(id, "made a request without running");
        }
        if self.drop_request(id) {
            self.unsound(id, "made a request while it held or waited for a lock");
        }
        if let Some(other) = self.other_requester_on_cpu(id, lock) {
            let (task, other, cpu) = (self.name(id), self.name(other), self.task(id).cpu);
            let message = format!("{task} made a request while {other} had one on CPU {cpu}");
            self.violate(Rule::OneRequestPerCpu, message);
        }
        let state = &mut self.locks[lock];
        self.judgement.requests += 1;
        self.judgement.contended_requests +=
            u64::from(!state.holders.is_empty() || !state.waiters.is_empty());
        state.waiters.push_back(id);
        self.tasks[id].request = Some(Request {
            lock,
            held: false,
            serial: self.judgement.requests,
        });
    }

    fn other_requester_on_cpu(&self, id: TaskId, lock: LockId) -> Option<TaskId> {
        let system = self.guarantee.system;
        let conflicts = |other: Request| match self.guarantee.preempted_waiter() {
            PreemptedWaiter::Cancelled => system.is_global(lock) && system.is_global(other.lock),
            PreemptedWaiter::Helped => system.is_global(lock) && other.lock == lock,
            PreemptedWaiter::Boosted => false,
        };
        // A sleeping holder has had its own violation.
        (system.tasks_on(self.task(id).cpu).iter().copied()).find(|&other| {
            !self.tasks[other].asleep && self.tasks[other].request.is_some_and(conflicts)
        })
    }

    pub(super) fn cancel(&mut self, id: TaskId, lock: LockId) {
        let Some(request) = self.request_for(id, lock).filter(|request| !request.held) else {
            return self.unsound(id, "was cancelled without waiting");
        };
        self.drop_request(id);
        if std::mem::take(&mut self.tasks[id].gives_up) {
            return;
        }
        self.tasks[id].cancelled = Some(request);
        self.judgement.cancellations += 1;
        self.judgement.tasks[id].cancellations += 1;
        if self.guarantee.preempted_waiter() != PreemptedWaiter::Cancelled {
            let message = format!("{} lost its place in the queue", self.name(id));
            self.violate(Rule::FifoOrder, message);
        }
    }

    /// Called for each event of the task but the switch that excuses a cancellation.
    pub(super) fn expect_no_cancellation(&mut self, id: TaskId) {
        if self.tasks[id].cancelled.take().is_some() {
            let message = format!("{} was cancelled but not switched away", self.name(id));
            self.violate(Rule::SpinnerCancelled, message);
        }
    }

    pub(super) fn acquire(&mut self, id: TaskId, lock: LockId) {
        let (task, name) = (self.name(id), self.lock_name(lock));
        if let Some(&holder) = self.locks[lock].holders.first() {
            let message = format!("{task} took {name} while {} held it", self.name(holder));
            self.violate(Rule::MutualExclusion, message);
        }
        let request = self.request_for(id, lock).filter(|request| !request.held);
        match (request, self.locks[lock].waiters.front()) {
            (Some(_), Some(&head)) if head != id => {
                let message = format!("{task} took {name} ahead of {}", self.name(head));
                self.violate(Rule::FifoOrder, message);
            }
            (Some(_), _) => {}
            (None, _) => {
                let message = format!("{task} took {name} without a place in its queue");
                self.violate(Rule::FifoOrder, message);
            }
        }
        if self.guarantee.preempted_waiter() == PreemptedWaiter::Cancelled
            && self.tasks[id].running_on.is_none()
        {
            let message = format!("{task} was given {name} while it was not running");
            self.violate(Rule::NoPreemptedHolder, message);
        }
        self.drop_request(id);
        self.locks[lock].holders.push(id);
        self.tasks[id].request = Some(Request {
            lock,
            held: true,
            serial: request.map_or(self.judgement.requests, |request| request.serial),
        });
    }

    pub(super) fn unlock(&mut self, id: TaskId, lock: LockId) {
        if !self
            .request_for(id, lock)
            .is_some_and(|request| request.held)
        {
            let (task, lock) = (self.name(id), self.lock_name(lock));
            let message = format!("{task} unlocked {lock} without holding it");
            return self.violate(Rule::MutualExclusion, message);
        }
        if self.tasks[id].running_on.is_none() {
            self.unsound(id, "unlocked without running");
        }
        self.drop_request(id);
    }

    /// Judges what a task takes with it when it loses its processor.
    pub(super) fn leave_with_request(&mut self, id: TaskId, request: Request) {
        if !self.holds_non_preemptively(id, request.lock) {
            return;
        }
        let (task, lock) = (self.name(id), self.lock_name(request.lock));
        let preempted = self.guarantee.preempted_waiter();
        if request.held && preempted != PreemptedWaiter::Helped && !self.tasks[id].asleep {
            let message = format!("{task} was preempted holding {lock}");
            self.violate(Rule::NoPreemptedHolder, message);
        } else if !request.held && preempted == PreemptedWaiter::Cancelled && !self.tasks[id].asleep
        {
            let message = format!("{task} was switched away but stayed in the queue of {lock}");
            self.violate(Rule::SpinnerCancelled, message);
        }
    }

    fn request_for(&self, id: TaskId, lock: LockId) -> Option<Request> {
        (self.tasks[id].request).filter(|request| request.lock == lock)
    }

    /// Forgets the task's request, and says whether it had one.
    pub(super) fn drop_request(&mut self, id: TaskId) -> bool {
        let Some(request) = self.tasks[id].request.take() else {
            return false;
        };
        let state = &mut self.locks[request.lock];
        state.holders.retain(|&holder| holder != id);
        state.waiters.retain(|&waiter| waiter != id);
        true
    }

    /// Notes whether the lock is making progress.
    pub(super) fn review_lock(&mut self, lock: LockId) {
        let runs = |id: &TaskId| self.tasks[*id].running_on.is_some();
        let state = &self.locks[lock];
        let holder = state.holders.first().copied();
        let kept_waiting = state.waiters.front().copied().filter(|_| holder.is_none());
        let neglected = holder.filter(|holder| {
            self.guarantee.preempted_waiter() == PreemptedWaiter::Helped
                && !runs(holder)
                && state.waiters.iter().any(runs)
        });
        match kept_waiting {
            Some(head) => {
                let delay = self.delays.of_processor(self.task(head).cpu);
                (self.locks[lock].idle).begin_or_take_over(self.now, head, delay);
            }
            None => self.end_idling(lock),
        }
        match neglected {
            Some(holder) => self.locks[lock]
                .unhelped
                .begin(self.now + self.delays.migration, holder),
            None => self.end_neglect(lock),
        }
    }

    pub(super) fn end_idling(&mut self, lock: LockId) {
        if let Some(lapse) = self.locks[lock].idle.end(self.now, self.tolerance) {
            let (task, lock) = (self.name(lapse.victim), self.lock_name(lock));
            let message = format!("{task} waited {} while {lock} was free", lapse.length);
            (self.judgement).violate(Rule::PromptHandOver, lapse.since.as_ns(), message);
        }
    }

    pub(super) fn end_neglect(&mut self, lock: LockId) {
        if let Some(lapse) = self.locks[lock].unhelped.end(self.now, self.tolerance) {
            let (task, lock, length) =
                (self.name(lapse.victim), self.lock_name(lock), lapse.length);
            let message = format!("{task} held {lock} for {length} without a waiter's help");
            (self.judgement).violate(Rule::NoPreemptedHolder, lapse.since.as_ns(), message);
        }
    }
}

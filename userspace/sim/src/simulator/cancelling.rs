//! FRAP, MSRP and PWLP: the kernel's own queues, driven as the kernel drives them.

use frap_model::{Cpu, Instant, LockId, System, TaskId};
use frap_protocol::{LockQueue, ReleaseCause};

use super::runtime::{Effect, Effects, Runtime};
use super::slots::Slots;

pub(super) struct Cancelling<'a> {
    system: &'a System,
    slots: Slots,
    notifications: Vec<u64>,
    locks: Vec<LockQueue>,
    /// For each task, its processor's count of notifications when it last failed to get the lock.
    notifications_seen: Vec<Option<u64>>,
}

impl<'a> Cancelling<'a> {
    pub fn new(system: &'a System, slots: Slots) -> Self {
        Self {
            system,
            slots,
            notifications: vec![0; system.processors()],
            locks: vec![LockQueue::new(); system.locks().len()],
            notifications_seen: vec![None; system.tasks().len()],
        }
    }
}

impl Runtime for Cancelling<'_> {
    fn wake(&mut self, task: TaskId) {
        self.slots.set_ready(self.slots.homes[task], true);
    }

    fn sleep(&mut self, task: TaskId) {
        self.slots.set_ready(self.slots.homes[task], false);
    }

    fn choose(&mut self, _: Instant, chosen: &mut [Option<TaskId>]) {
        for (cpu, processor) in self.slots.processors.iter().enumerate() {
            let slot = processor.most_urgent();
            chosen[cpu] = slot.map(|slot| self.system.tasks_on(cpu)[slot.index()]);
        }
    }

    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let task_slot = self.slots.homes[task];
        let notified = self.notifications[usize::from(task_slot.cpu)];
        // Only a ring makes it try again, so a lost ring shows in the schedule.
        if self.notifications_seen[task] == Some(notified) {
            return;
        }
        let access = self.slots.access(task, lock);
        let attempt = (self.slots.processor(task_slot)).try_lock(
            task_slot.slot,
            access,
            &mut self.locks[lock],
        );
        self.notifications_seen[task] = attempt.acquired.is_none().then_some(notified);
        effects.extend(attempt.requested.then_some((task, Effect::Requested)));
        effects.extend(attempt.acquired.map(|_| (task, Effect::Acquired)));
    }

    fn preempt(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let task_slot = self.slots.homes[task];
        let notify = |cpu: usize| self.notifications[cpu] += 1;
        if (self.slots.processor(task_slot)).cancel(task_slot.slot, &mut self.locks[lock], notify) {
            effects.push((task, Effect::Cancelled));
        }
    }

    fn unlock(&mut self, task: TaskId, lock: LockId, _: Cpu, _: &mut Effects) {
        let (task_slot, queue) = (self.slots.homes[task], &mut self.locks[lock]);
        let notify = |cpu: usize| self.notifications[cpu] += 1;
        // The machine chooses afresh before any task locks again.
        let _gives_way = (self.slots.processor(task_slot)).unlock(
            task_slot.slot,
            queue,
            ReleaseCause::Unlocked,
            notify,
        );
    }
}

//! FRAP, MSRP and PWLP: the kernel's own queues, driven as the kernel drives them.

use frap_model::{Cpu, Instant, LockId, System, TaskId};
use frap_protocol::{LockQueue, Parting};

use super::runtime::{Effect, Effects, Runtime};
use super::seating::Seating;

pub(super) struct Cancelling<'a> {
    system: &'a System,
    seating: Seating,
    doorbells: Vec<u64>,
    locks: Vec<LockQueue>,
    /// For each task, its processor's doorbell when it last failed to get the lock.
    heard: Vec<Option<u64>>,
}

impl<'a> Cancelling<'a> {
    pub fn new(system: &'a System, seating: Seating) -> Self {
        Self {
            system,
            seating,
            doorbells: vec![0; system.processors()],
            locks: vec![LockQueue::new(); system.locks().len()],
            heard: vec![None; system.tasks().len()],
        }
    }
}

impl Runtime for Cancelling<'_> {
    fn wake(&mut self, task: TaskId) {
        self.seating.set_ready(self.seating.homes[task], true);
    }

    fn sleep(&mut self, task: TaskId) {
        self.seating.set_ready(self.seating.homes[task], false);
    }

    fn choose(&mut self, _: Instant, chosen: &mut [Option<TaskId>]) {
        for (cpu, processor) in self.seating.processors.iter().enumerate() {
            let slot = processor.most_urgent();
            chosen[cpu] = slot.map(|slot| self.system.tasks_on(cpu)[slot.index()]);
        }
    }

    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let seat = self.seating.homes[task];
        let doorbell = self.doorbells[usize::from(seat.cpu)];
        // Only a ring makes it try again, so a lost ring shows in the schedule.
        if self.heard[task] == Some(doorbell) {
            return;
        }
        let access = self.seating.access(task, lock);
        let attempt =
            (self.seating.processor(seat)).try_lock(seat.slot, access, &mut self.locks[lock]);
        self.heard[task] = attempt.acquired.is_none().then_some(doorbell);
        effects.extend(attempt.requested.then_some((task, Effect::Requested)));
        effects.extend(attempt.acquired.map(|_| (task, Effect::Acquired)));
    }

    fn preempt(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let seat = self.seating.homes[task];
        let ring = |cpu: usize| self.doorbells[cpu] += 1;
        if (self.seating.processor(seat)).cancel(seat.slot, &mut self.locks[lock], ring) {
            effects.push((task, Effect::Cancelled));
        }
    }

    fn unlock(&mut self, task: TaskId, lock: LockId, _: Cpu, _: &mut Effects) {
        let (seat, queue) = (self.seating.homes[task], &mut self.locks[lock]);
        let ring = |cpu: usize| self.doorbells[cpu] += 1;
        // The machine chooses afresh before any task locks again.
        let _gives_way =
            (self.seating.processor(seat)).unlock(seat.slot, queue, Parting::Unlocked, ring);
    }
}

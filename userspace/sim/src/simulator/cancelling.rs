//! FRAP, MSRP and PWLP: the kernel's own queues, driven as the kernel drives them.

use frap_analysis::{Cpu, Instant, LockId, System, TaskId};
use frap_protocol::{Access, LockQueue, MAX_CPUS, Parting, Priority, Processor, Slot};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::TooLarge;
use super::runtime::{Effect, Effects, Runtime};
use crate::Claim;

const MAX_TASKS_ON_CPU: usize = Priority::LOWEST.number() as usize;

pub(super) struct Cancelling<'a> {
    system: &'a System,
    processors: Vec<Processor<MAX_TASKS_ON_CPU>>,
    doorbells: Vec<u64>,
    locks: Vec<LockQueue>,
    threads: Vec<Thread>,
}

struct Thread {
    slot: Slot,
    accesses: Vec<(LockId, Access)>,
    /// Its processor's doorbell when it last failed to get the lock.
    heard: Option<u64>,
}

impl<'a> Cancelling<'a> {
    /// The kernel orders equal priorities by thread id, so `seed` draws the ids.
    pub fn new(claim: &Claim<'a>, seed: u64) -> Result<Self, TooLarge> {
        let system = claim.system;
        let cpus = 0..system.processors();
        let crowd = cpus.clone().map(|cpu| system.tasks_on(cpu).len()).max();
        for (what, found, limit) in [
            ("processors", cpus.len(), MAX_CPUS),
            (
                "tasks on one processor",
                crowd.unwrap_or(0),
                MAX_TASKS_ON_CPU,
            ),
        ] {
            if found > limit {
                return Err(TooLarge { what, found, limit });
            }
        }
        let mut processors: Vec<_> = cpus.map(|cpu| Processor::new(cpu as u8)).collect();
        let mut thread_ids: Vec<u32> = (0..system.tasks().len() as u32).collect();
        thread_ids.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let mut threads = Vec::new();
        // Slots are handed out in order, so a slot's index is its task's place in `tasks_on`.
        for (cpu, processor) in processors.iter_mut().enumerate() {
            threads.extend(
                (system.tasks_on(cpu).iter())
                    .map(|&id| (id, Thread::new(claim, id, thread_ids[id], processor))),
            );
        }
        threads.sort_by_key(|&(id, _)| id);
        Ok(Self {
            system,
            doorbells: vec![0; processors.len()],
            processors,
            locks: vec![LockQueue::new(); system.locks().len()],
            threads: threads.into_iter().map(|(_, thread)| thread).collect(),
        })
    }

    fn seat(&self, task: TaskId) -> (Cpu, Slot) {
        (self.system.tasks()[task].cpu, self.threads[task].slot)
    }
}

impl Thread {
    fn new(
        claim: &Claim,
        id: TaskId,
        thread_id: u32,
        processor: &mut Processor<MAX_TASKS_ON_CPU>,
    ) -> Self {
        let (system, task) = (claim.system, &claim.system.tasks()[id]);
        let of_rank = |rank| Priority::base(rank).expect("the tasks were counted");
        let in_kernel = |priority| of_rank(system.rank(task.cpu, priority));
        let base = of_rank(system.rank_of(id));
        let accesses = claim.table.row(id).iter().map(|&(lock, spin)| {
            let access = match system.ceilings(lock) {
                _ if system.is_background(id) => Access::global(base),
                &[(_, ceiling)] => Access::local(in_kernel(ceiling)),
                _ => Access::global(in_kernel(spin)),
            };
            (lock, access)
        });
        let slot = processor.add(base, thread_id);
        Self {
            slot: slot.expect("the tasks were counted"),
            accesses: accesses.collect(),
            heard: None,
        }
    }
}

impl Runtime for Cancelling<'_> {
    fn wake(&mut self, task: TaskId) {
        let (cpu, slot) = self.seat(task);
        self.processors[cpu].wake(slot);
    }

    fn sleep(&mut self, task: TaskId) {
        let (cpu, slot) = self.seat(task);
        self.processors[cpu].block(slot);
    }

    fn choose(&mut self, _: Instant, chosen: &mut [Option<TaskId>]) {
        for (cpu, processor) in self.processors.iter().enumerate() {
            let slot = processor.most_urgent();
            chosen[cpu] = slot.map(|slot| self.system.tasks_on(cpu)[slot.index()]);
        }
    }

    fn poll(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let (cpu, slot) = self.seat(task);
        let thread = &mut self.threads[task];
        // Only a ring makes it try again, so a lost ring shows in the schedule.
        if thread.heard == Some(self.doorbells[cpu]) {
            return;
        }
        let found = thread.accesses.iter().find(|&&(used, _)| used == lock);
        let &(_, access) = found.expect("a task asks only for the locks that it uses");
        let attempt = self.processors[cpu].try_lock(slot, access, &mut self.locks[lock]);
        thread.heard = attempt.acquired.is_none().then_some(self.doorbells[cpu]);
        effects.extend(attempt.requested.then_some((task, Effect::Requested)));
        effects.extend(attempt.acquired.map(|_| (task, Effect::Acquired)));
    }

    fn preempt(&mut self, task: TaskId, lock: LockId, effects: &mut Effects) {
        let (cpu, slot) = self.seat(task);
        let ring = |cpu: usize| self.doorbells[cpu] += 1;
        if self.processors[cpu].cancel(slot, &mut self.locks[lock], ring) {
            effects.push((task, Effect::Cancelled));
        }
    }

    fn unlock(&mut self, task: TaskId, lock: LockId, _: Cpu, _: &mut Effects) {
        let (cpu, slot) = self.seat(task);
        let ring = |cpu: usize| self.doorbells[cpu] += 1;
        // The machine chooses afresh before any task locks again.
        let _gives_way =
            self.processors[cpu].unlock(slot, &mut self.locks[lock], Parting::Unlocked, ring);
    }
}

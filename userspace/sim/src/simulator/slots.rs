//! A system's tasks on the kernel's own processors, with the priorities that the kernel would get.

use frap_model::PreemptedWaiter;
use frap_model::{LockId, TaskId};
use frap_protocol::persistent::Discipline;
use frap_protocol::{Access, MAX_CPUS, Priority, Processor, TaskSlot};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::TooLarge;
use frap_trace::Guarantee;

const MAX_TASKS_ON_CPU: usize = Priority::LOWEST.number() as usize;

/// Each task of a processor can bring one lock holder from another processor.
pub(super) type Rules = Processor<{ 2 * MAX_TASKS_ON_CPU }>;

/// Slots are handed out in order, so the index of a task's own slot is its place in `tasks_on`.
pub(super) struct Slots {
    pub processors: Vec<Rules>,
    /// For each task.
    pub homes: Vec<TaskSlot>,
    accesses: Vec<Vec<(LockId, Access)>>,
}

impl Slots {
    /// The kernel orders equal priorities by thread id, so `seed` draws the ids.
    pub fn new(guarantee: &Guarantee, seed: u64) -> Result<Self, TooLarge> {
        let system = guarantee.system;
        let (cpus, tasks) = (0..system.processors(), 0..system.tasks().len());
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
        let mut processors: Vec<_> = cpus.map(|cpu| Rules::new(cpu as u8)).collect();
        let mut thread_ids: Vec<_> = (0..tasks.len() as u32).collect();
        thread_ids.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let mut homes = Vec::new();
        for (cpu, processor) in processors.iter_mut().enumerate() {
            for &id in system.tasks_on(cpu) {
                let slot = processor.add(of_rank(system.rank_of(id)), thread_ids[id]);
                homes.push((
                    id,
                    processor.task_slot(slot.expect("the tasks were counted")),
                ));
            }
        }
        homes.sort_by_key(|&(id, _)| id);
        Ok(Self {
            processors,
            homes: homes.into_iter().map(|(_, home)| home).collect(),
            accesses: tasks.map(|id| accesses(guarantee, id)).collect(),
        })
    }

    pub fn processor(&mut self, task_slot: TaskSlot) -> &mut Rules {
        &mut self.processors[usize::from(task_slot.cpu)]
    }

    pub fn access(&self, task: TaskId, lock: LockId) -> Access {
        let found = self.accesses[task].iter().find(|&&(used, _)| used == lock);
        found
            .expect("a task asks only for the locks that it uses")
            .1
    }

    pub fn set_ready(&mut self, task_slot: TaskSlot, ready: bool) {
        if ready {
            self.processor(task_slot).wake(task_slot.slot)
        } else {
            self.processor(task_slot).block(task_slot.slot)
        }
    }
}

fn of_rank(rank: u32) -> Priority {
    Priority::base(rank).expect("the tasks were counted")
}

fn accesses(guarantee: &Guarantee, id: TaskId) -> Vec<(LockId, Access)> {
    let (system, cpu) = (guarantee.system, guarantee.system.tasks()[id].cpu);
    let in_kernel = |priority| of_rank(system.rank(cpu, priority));
    let row = guarantee.table.row(id).iter();
    row.map(|&(lock, spin)| {
        let access = match system.local_ceiling(lock, id) {
            _ if system.tasks()[id].is_background() => Access::global(of_rank(system.rank_of(id))),
            Some(ceiling) => Access::local(in_kernel(ceiling)),
            None => Access::global(in_kernel(spin)),
        };
        match guarantee.preempted_waiter() {
            PreemptedWaiter::Helped => (lock, Discipline::Mrsp.access(access)),
            PreemptedWaiter::Cancelled | PreemptedWaiter::Boosted => (lock, access),
        }
    })
    .collect()
}

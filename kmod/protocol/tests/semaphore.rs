//! The rules of LITMUS^RT's own locks, on one processor with no kernel.

use frap_protocol::semaphore::{
    Caller, CpuSemaphores, Held, HeldLocks, Protocol, SemaphoreState, Sleeper, Waiter,
};
use frap_protocol::{Priority, Processor, Rank, TaskSlot};

type Lock = SemaphoreState<Vec<Option<Waiter>>>;

struct Cpu {
    processor: Processor<8>,
    semaphores: CpuSemaphores<Vec<Option<Held>>, Vec<Option<Sleeper>>>,
    made: u64,
}

impl Cpu {
    fn new(number: u8) -> Self {
        Self {
            processor: Processor::new(number),
            semaphores: CpuSemaphores::new(vec![None; 4], [vec![None; 8], vec![None; 8]]),
            made: u64::from(number) * 100,
        }
    }

    fn task(&mut self, priority: u32) -> Caller {
        self.made += 1;
        let priority = Priority::base(priority).unwrap();
        let slot = self.processor.add(priority, self.made as u32).unwrap();
        Caller {
            owner: self.made as usize,
            location: self.processor.task_slot(slot),
            priority,
        }
    }

    fn lock(&mut self, protocol: Protocol, openers: &[Caller]) -> Lock {
        self.made += 1;
        let mut lock = SemaphoreState::new(protocol, self.made, vec![None; 8]);
        for &opener in openers {
            self.semaphores.open(&mut self.processor, &mut lock, opener);
        }
        lock
    }

    /// A task that does not get the lock sleeps.
    fn take(&mut self, lock: &mut Lock, caller: Caller) -> bool {
        self.processor.wake(caller.location.slot);
        let taken = self.semaphores.take(&mut self.processor, lock, caller);
        if !taken {
            self.processor.block(caller.location.slot);
        }
        taken
    }

    /// Returns the tasks that are woken.
    fn free(&mut self, lock: &mut Lock) -> Vec<TaskSlot> {
        self.semaphores.on_unlock(lock);
        let mut woken = lock.free().into_iter().collect::<Vec<_>>();
        while let Some(slot) = self.semaphores.next_to_wake() {
            woken.push(self.processor.task_slot(slot));
        }
        self.semaphores.update_inheritance(&mut self.processor);
        woken
    }

    fn runs(&self, task: Caller) -> bool {
        self.processor.most_urgent() == Some(task.location.slot)
    }
}

#[test]
fn a_lock_is_handed_over_by_arrival_or_by_priority_and_then_arrival() {
    for (protocol, order) in [
        (Protocol::Fmlp, [1, 2, 4]),
        (Protocol::Dflp, [1, 2, 4]),
        (Protocol::Mpcp, [2, 4, 1]),
        (Protocol::MpcpVs, [2, 4, 1]),
    ] {
        let mut cpu = Cpu::new(0);
        let tasks = [9, 7, 3, 1, 3].map(|priority| cpu.task(priority));
        let mut lock = cpu.lock(protocol, &tasks);
        assert_eq!(
            tasks.map(|task| cpu.take(&mut lock, task)),
            [true, false, false, false, false]
        );
        // A waiter that wakes in vain keeps its one place, and one that is killed has none.
        assert!(!cpu.take(&mut lock, tasks[2]));
        lock.withdraw(tasks[3].owner);
        for next in order.map(|index| tasks[index]) {
            assert_eq!(cpu.free(&mut lock), [next.location], "{protocol:?}");
            assert!(
                !cpu.take(&mut lock, tasks[0]),
                "the next holder was overtaken"
            );
            lock.withdraw(tasks[0].owner);
            assert!(cpu.take(&mut lock, next));
        }
        assert_eq!(cpu.free(&mut lock), []);
    }
}

#[test]
fn mpcps_ceiling_is_the_most_urgent_opener_of_another_processor_in_any_order_of_opens() {
    let mut cpus = [0, 1, 2].map(Cpu::new);
    let openers = [(0, 2), (0, 4), (1, 6), (2, 8)].map(|(cpu, number)| cpus[cpu].task(number));
    for order in (0..256).map(|n| [0, 2, 4, 6].map(|shift| openers[n >> shift & 3])) {
        let lock = cpus[0].lock(Protocol::Mpcp, &order);
        for caller in openers {
            let remote = order
                .iter()
                .filter(|opener| opener.location.cpu != caller.location.cpu);
            let ceiling = remote
                .map(|opener| opener.priority.number())
                .min()
                .unwrap_or(u32::MAX);
            assert_eq!(
                lock.boost(caller, 0, || 0),
                Some(Rank::boosted(ceiling.into()))
            );
        }
    }
}

#[test]
fn the_ceiling_stops_a_free_lock_and_its_holder_inherits_from_the_waiter() {
    let mut cpu = Cpu::new(0);
    let [low, middle, high, top] = [9, 5, 2, 1].map(|priority| cpu.task(priority));
    let mut held = cpu.lock(Protocol::Pcp, &[low, high]);
    let mut free = cpu.lock(Protocol::Pcp, &[low, high, top]);
    assert!(cpu.take(&mut held, low));
    cpu.processor.wake(middle.location.slot);
    assert!(cpu.runs(middle), "holding alone raises nothing");
    assert!(!cpu.take(&mut free, high));
    assert!(cpu.runs(low));

    for passing in [top, low] {
        assert!(cpu.take(&mut free, passing));
        assert_eq!(cpu.free(&mut free), []);
    }
    cpu.processor.block(top.location.slot);
    assert_eq!(cpu.free(&mut held), [high.location]);
    assert!(cpu.runs(middle));
}

#[test]
fn a_waiter_that_gives_up_takes_its_place_back() {
    let mut cpu = Cpu::new(0);
    let [low, middle, high] = [9, 5, 2].map(|priority| cpu.task(priority));
    let mut lock = cpu.lock(Protocol::Pcp, &[low, high]);
    assert!(cpu.take(&mut lock, low) && !cpu.take(&mut lock, high));
    cpu.processor.wake(middle.location.slot);
    cpu.semaphores
        .withdraw(&mut cpu.processor, high.location.slot);
    assert!(cpu.runs(middle));
}

#[test]
fn a_held_lock_is_not_taken_by_a_task_above_a_stale_ceiling() {
    let mut cpu = Cpu::new(0);
    let [low, high] = [9, 2].map(|priority| cpu.task(priority));
    let mut lock = cpu.lock(Protocol::Pcp, &[low]);
    assert!(cpu.take(&mut lock, low) && !cpu.take(&mut lock, high));
}

#[test]
fn dpcp_passes_every_ceiling_of_pcp_and_stops_its_requests() {
    let mut cpu = Cpu::new(0);
    let [local, other, agent] = [1, 1, 511].map(|priority| cpu.task(priority));
    let mut pcp = cpu.lock(Protocol::Pcp, &[local]);
    let mut dpcp = cpu.lock(Protocol::Dpcp, &[agent]);
    assert!(cpu.take(&mut pcp, local) && cpu.take(&mut dpcp, agent));
    assert_eq!(cpu.free(&mut pcp), []);
    assert!(!cpu.take(&mut pcp, other));
    assert_eq!(cpu.free(&mut dpcp), [other.location]);
}

#[test]
fn the_most_urgent_sleeper_is_next_to_spin_virtually() {
    let mut cpu = Cpu::new(0);
    let tasks = [5, 9, 3].map(|priority| cpu.task(priority));
    assert_eq!(
        tasks.map(|task| cpu.semaphores.enter_vspin(task)),
        [true, false, false]
    );
    assert_eq!(cpu.semaphores.next_for_vspin(), None);
    cpu.semaphores.exit_vspin();
    assert_eq!(
        cpu.semaphores.next_for_vspin(),
        Some(tasks[2].location.slot)
    );
}

#[test]
fn only_local_locks_nest() {
    let mut held = HeldLocks::default();
    held.add(Protocol::Pcp);
    assert!(held.allow(Protocol::Pcp) && !held.allow(Protocol::Fmlp));
    held.remove();
    held.add(Protocol::Dflp);
    assert!(!held.allow(Protocol::Pcp) && !held.allow(Protocol::Dflp));
    held.remove();
    assert!(held.allow(Protocol::Mpcp));
}

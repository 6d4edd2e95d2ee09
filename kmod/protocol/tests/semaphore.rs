//! The rules of LITMUS^RT's own locks, on one processor with no kernel.

use frap_protocol::stock::{Caller, Held, Holdings, Semaphore, Site, Sleeper, Stock, Waiter};
use frap_protocol::{Priority, Processor, Rank, Seat};

type Lock = Semaphore<Vec<Option<Waiter>>>;

struct Cpu {
    processor: Processor<8>,
    site: Site<Vec<Option<Held>>, Vec<Option<Sleeper>>>,
    made: u64,
}

impl Cpu {
    fn new(number: u8) -> Self {
        Self {
            processor: Processor::new(number),
            site: Site::new(vec![None; 4], [vec![None; 8], vec![None; 8]]),
            made: u64::from(number) * 100,
        }
    }

    fn task(&mut self, priority: u32) -> Caller {
        self.made += 1;
        let priority = Priority::base(priority).unwrap();
        let slot = self.processor.add(priority, self.made as u32).unwrap();
        Caller::new(self.made as usize, self.processor.seat(slot), priority)
    }

    fn lock(&mut self, stock: Stock, openers: &[Caller]) -> Lock {
        self.made += 1;
        let mut lock = Semaphore::new(stock, self.made, vec![None; 8]);
        for &opener in openers {
            self.site.open(&mut self.processor, &mut lock, opener);
        }
        lock
    }

    /// A task that does not get the lock sleeps.
    fn take(&mut self, lock: &mut Lock, caller: Caller) -> bool {
        self.processor.wake(caller.seat.slot);
        let taken = self.site.take(&mut self.processor, lock, caller);
        if !taken {
            self.processor.block(caller.seat.slot);
        }
        taken
    }

    /// Returns the tasks that are woken.
    fn free(&mut self, lock: &mut Lock) -> Vec<Seat> {
        self.site.forget(lock);
        let mut woken = Vec::from_iter(lock.free());
        while let Some(slot) = self.site.next_to_wake() {
            woken.push(self.processor.seat(slot));
        }
        self.site.review(&mut self.processor);
        woken
    }

    fn runs(&self, task: Caller) -> bool {
        self.processor.most_urgent() == Some(task.seat.slot)
    }
}

#[test]
fn a_lock_is_handed_over_by_arrival_or_by_priority_and_then_arrival() {
    for (stock, order) in [
        (Stock::Fmlp, [1, 2, 4]),
        (Stock::Dflp, [1, 2, 4]),
        (Stock::Mpcp, [2, 4, 1]),
        (Stock::MpcpVs, [2, 4, 1]),
    ] {
        let mut cpu = Cpu::new(0);
        let tasks = [9, 7, 3, 1, 3].map(|priority| cpu.task(priority));
        let mut lock = cpu.lock(stock, &tasks);
        assert_eq!(
            tasks.map(|it| cpu.take(&mut lock, it)),
            [true, false, false, false, false]
        );
        // A waiter that wakes in vain keeps its one place, and one that is killed has none.
        assert!(!cpu.take(&mut lock, tasks[2]));
        lock.withdraw(tasks[3].owner);
        for heir in order.map(|index| tasks[index]) {
            assert_eq!(cpu.free(&mut lock), [heir.seat], "{stock:?}");
            assert!(!cpu.take(&mut lock, tasks[0]), "the heir was overtaken");
            lock.withdraw(tasks[0].owner);
            assert!(cpu.take(&mut lock, heir));
        }
        assert_eq!(cpu.free(&mut lock), []);
    }
}

#[test]
fn mpcps_ceiling_is_the_most_urgent_opener_of_another_processor_in_any_order_of_opens() {
    let mut cpus = [0, 1, 2].map(Cpu::new);
    let openers = [(0, 2), (0, 4), (1, 6), (2, 8)].map(|(cpu, it)| cpus[cpu].task(it));
    for order in (0..256).map(|n| [0, 2, 4, 6].map(|shift| openers[n >> shift & 3])) {
        let lock = cpus[0].lock(Stock::Mpcp, &order);
        for caller in openers {
            let remote = order.iter().filter(|it| it.seat.cpu != caller.seat.cpu);
            let ceiling = remote
                .map(|it| it.priority.number())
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
fn the_ceiling_stops_a_free_lock_and_its_holder_stands_in_for_the_waiter() {
    let mut cpu = Cpu::new(0);
    let [low, middle, high, top] = [9, 5, 2, 1].map(|priority| cpu.task(priority));
    let mut held = cpu.lock(Stock::Pcp, &[low, high]);
    let mut free = cpu.lock(Stock::Pcp, &[low, high, top]);
    assert!(cpu.take(&mut held, low));
    cpu.processor.wake(middle.seat.slot);
    assert!(cpu.runs(middle), "holding alone raises nothing");
    assert!(!cpu.take(&mut free, high));
    assert!(cpu.runs(low));

    for passing in [top, low] {
        assert!(cpu.take(&mut free, passing));
        assert_eq!(cpu.free(&mut free), []);
    }
    cpu.processor.block(top.seat.slot);
    assert_eq!(cpu.free(&mut held), [high.seat]);
    assert!(cpu.runs(middle));
}

#[test]
fn a_waiter_that_gives_up_takes_its_place_back() {
    let mut cpu = Cpu::new(0);
    let [low, middle, high] = [9, 5, 2].map(|priority| cpu.task(priority));
    let mut lock = cpu.lock(Stock::Pcp, &[low, high]);
    assert!(cpu.take(&mut lock, low) && !cpu.take(&mut lock, high));
    cpu.processor.wake(middle.seat.slot);
    cpu.site.withdraw(&mut cpu.processor, high.seat.slot);
    assert!(cpu.runs(middle));
}

#[test]
fn a_held_lock_is_not_taken_by_a_task_above_a_stale_ceiling() {
    let mut cpu = Cpu::new(0);
    let [low, high] = [9, 2].map(|priority| cpu.task(priority));
    let mut lock = cpu.lock(Stock::Pcp, &[low]);
    assert!(cpu.take(&mut lock, low) && !cpu.take(&mut lock, high));
}

#[test]
fn dpcp_passes_every_ceiling_of_pcp_and_stops_its_requests() {
    let mut cpu = Cpu::new(0);
    let [local, other, agent] = [1, 1, 511].map(|priority| cpu.task(priority));
    let mut pcp = cpu.lock(Stock::Pcp, &[local]);
    let mut dpcp = cpu.lock(Stock::Dpcp, &[agent]);
    assert!(cpu.take(&mut pcp, local) && cpu.take(&mut dpcp, agent));
    assert_eq!(cpu.free(&mut pcp), []);
    assert!(!cpu.take(&mut pcp, other));
    assert_eq!(cpu.free(&mut dpcp), [other.seat]);
}

#[test]
fn the_token_goes_to_the_most_urgent_sleeper() {
    let mut cpu = Cpu::new(0);
    let tasks = [5, 9, 3].map(|priority| cpu.task(priority));
    assert_eq!(
        tasks.map(|it| cpu.site.take_token(it)),
        [true, false, false]
    );
    assert_eq!(cpu.site.next_for_token(), None);
    cpu.site.return_token();
    assert_eq!(cpu.site.next_for_token(), Some(tasks[2].seat.slot));
}

#[test]
fn only_local_locks_nest() {
    let mut holdings = Holdings::default();
    holdings.add(Stock::Pcp);
    assert!(holdings.allow(Stock::Pcp) && !holdings.allow(Stock::Fmlp));
    holdings.remove();
    holdings.add(Stock::Dflp);
    assert!(!holdings.allow(Stock::Pcp) && !holdings.allow(Stock::Dflp));
    holdings.remove();
    assert!(holdings.allow(Stock::Mpcp));
}

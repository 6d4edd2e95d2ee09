//! Drives the protocol as the kernel module does, with one loom thread for each processor.
//!
//! As there, each step on the queue is made under its lock, a waiter reads its count of
//! notifications inside a failed attempt, and a switch first decides and then cancels. Only its own
//! processor touches a [`Processor`], so the queue's lock is the only one whose order loom has to
//! vary.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use frap_protocol::{Access, LockPhase, LockQueue, Priority, Processor, ReleaseCause, Slot};

use crate::notifier::Notifier;
use crate::oracle::{Oracle, Seen};

/// What happens to a task after an attempt to lock, whether that left it waiting or holding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disturbance {
    Nothing,
    /// A task above its spin priority arrives.
    Preempt,
    /// That task takes the same lock.
    PreemptAndLock,
    Exit,
}

/// What one processor's task does, and what happens to it.
#[derive(Clone, Copy)]
pub struct Script {
    sections: usize,
    /// One for each attempt, in order.
    disturbances: &'static [Disturbance],
}

impl Script {
    pub const fn once(disturbances: &'static [Disturbance]) -> Self {
        Self {
            sections: 1,
            disturbances,
        }
    }

    pub const fn twice(disturbances: &'static [Disturbance]) -> Self {
        Self {
            sections: 2,
            disturbances,
        }
    }
}

/// A mistake to plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// An unlock makes the next waiter the holder, although its switch may be under way.
    GrantRacesWithSwitch,
    SwitchKeepsRequest,
    CancelFreesLock,
    /// A cancellation notifies no other processor.
    CancelKeepsOffer,
    /// The count of notifications is read after the failed attempt, not inside it.
    LateCounterRead,
    /// On one processor, each further attempt goes to the tail again.
    RetryRejoins,
    /// An unlock does not check for preemption.
    UnlockKeepsProcessor,
    DeathHidden,
}

/// Runs the scripts in every order, one on each processor. Panics if a rule is broken.
pub fn explore(scripts: &[Script], fault: Option<Fault>) -> Seen {
    // Loom repeats many orders; each counts once.
    let orders = Arc::new(Mutex::new(HashMap::new()));
    let (scripts, tally) = (scripts.to_vec(), orders.clone());
    crate::exhaustive().check(move || {
        let kernel = Arc::new(Kernel::new(scripts.len(), fault));
        let others: Vec<_> = (scripts.iter().copied().enumerate().skip(1))
            .map(|(cpu, script)| {
                let kernel = kernel.clone();
                loom::thread::spawn(move || kernel.run_script(cpu, script))
            })
            .collect();
        kernel.run_script(0, scripts[0]);
        others.into_iter().for_each(|other| other.join().unwrap());
        let lock = kernel.lock.lock().unwrap();
        assert!(!lock.queue.is_held() && lock.queue.waiters().count() == 0);
        let (steps, seen) = (&lock.oracle.steps, &lock.oracle.seen);
        tally
            .lock()
            .unwrap()
            .insert(steps.clone(), Seen { orders: 1, ..*seen });
    });
    let mut total = Seen::default();
    orders
        .lock()
        .unwrap()
        .values()
        .for_each(|seen| total.add(seen));
    total
}

struct Kernel {
    cpus: Vec<Cpu>,
    lock: loom::sync::Mutex<Lock>,
    fault: Option<Fault>,
}

#[derive(Default)]
struct Lock {
    queue: LockQueue,
    oracle: Oracle,
}

struct Cpu {
    processor: Mutex<Box<Processor<2>>>,
    task: Slot,
    urgent: Slot,
    notifier: Notifier,
}

fn priority(number: u32) -> Priority {
    Priority::base(number).unwrap()
}

/// Above the task, and below the urgent one.
fn access() -> Access {
    Access::global(priority(2))
}

impl Cpu {
    fn new(number: usize) -> Self {
        let mut processor = Box::new(Processor::new(number as u8));
        let task = processor.add(priority(3), 0).unwrap();
        let urgent = processor.add(priority(1), 1).unwrap();
        processor.wake(task);
        Self {
            processor: Mutex::new(processor),
            task,
            urgent,
            notifier: Notifier::default(),
        }
    }
}

impl Kernel {
    fn new(cpus: usize, fault: Option<Fault>) -> Self {
        Self {
            cpus: (0..cpus).map(Cpu::new).collect(),
            lock: loom::sync::Mutex::new(Lock::default()),
            fault,
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    /// The guard must not live across a use of the queue's lock, where loom switches threads.
    fn processor(&self, cpu: usize) -> MutexGuard<'_, Box<Processor<2>>> {
        self.cpus[cpu].processor.try_lock().unwrap()
    }

    /// Notifies the processors that `chosen` accepts.
    fn notify_if(&self, chosen: impl Fn(usize) -> bool + 'static) -> impl Fn(usize) + '_ {
        move |cpu| {
            if chosen(cpu) {
                self.cpus[cpu].notifier.notify();
            }
        }
    }

    /// Runs a processor's task to its end.
    fn run_script(&self, cpu: usize, script: Script) {
        let Cpu {
            task,
            urgent,
            notifier,
            ..
        } = &self.cpus[cpu];
        let mut disturbances = script.disturbances.iter().copied();
        for _ in 0..script.sections {
            // The disturbance whose urgent task is ready but has not run.
            let mut arrival = None;
            loop {
                let seen_count = self.try_lock(cpu, *task);
                match disturbances.next().unwrap_or(Disturbance::Nothing) {
                    Disturbance::Nothing => {}
                    Disturbance::Exit => return self.exit(cpu),
                    disturbance => {
                        self.processor(cpu).wake(*urgent);
                        arrival = (!self.schedule(cpu, disturbance)).then_some(disturbance);
                    }
                }
                match seen_count {
                    Some(seen_count) => notifier.poll(seen_count),
                    None => break,
                }
            }
            let gives_way = self.unlock(cpu, *task, ReleaseCause::Unlocked);
            assert_eq!(gives_way, arrival.is_some(), "wrong about giving way");
            if let Some(disturbance) = arrival.filter(|_| !self.has(Fault::UnlockKeepsProcessor)) {
                assert!(
                    self.schedule(cpu, disturbance),
                    "the urgent task did not run"
                );
            }
        }
    }

    /// Returns `None` with the lock, and otherwise the count of notifications to wait on.
    fn try_lock(&self, cpu: usize, slot: Slot) -> Option<u32> {
        let mut lock = self.lock.lock().unwrap();
        let mut processor = self.processor(cpu);
        let runs = processor.most_urgent() == Some(slot);
        assert!(runs, "a request while a more urgent task was ready");
        let phase = processor.lock_phase(slot);
        if phase == LockPhase::Holding && self.has(Fault::GrantRacesWithSwitch) {
            return None;
        }
        if cpu == 0 && self.has(Fault::RetryRejoins) {
            processor.cancel(
                slot,
                &mut lock.queue,
                self.notify_if(|notified| notified != 0),
            );
        }
        let attempt = processor.try_lock(slot, access(), &mut lock.queue);
        lock.oracle
            .attempted(cpu, phase == LockPhase::Plain, attempt);
        if self.has(Fault::LateCounterRead) {
            drop((processor, lock));
            // This lets loom run the others in between.
            drop(self.lock.lock());
        }
        attempt
            .acquired
            .is_none()
            .then(|| self.cpus[cpu].notifier.read())
    }

    fn unlock(&self, cpu: usize, slot: Slot, cause: ReleaseCause) -> bool {
        let Lock { queue, oracle } = &mut *self.lock.lock().unwrap();
        oracle.unlocked(cause == ReleaseCause::Died);
        let hidden = self.has(Fault::DeathHidden);
        let cause = if hidden {
            ReleaseCause::Unlocked
        } else {
            cause
        };
        let gives_way = self
            .processor(cpu)
            .unlock(slot, queue, cause, self.notify_if(|_| true));
        let next = queue.waiters().next();
        if let Some(next) = next.filter(|_| self.has(Fault::GrantRacesWithSwitch)) {
            let attempt = self
                .processor(next)
                .try_lock(self.cpus[next].task, access(), queue);
            oracle.attempted(next, false, attempt);
        }
        gives_way
    }

    /// Runs the urgent task if it should run now, and returns whether it did.
    fn schedule(&self, cpu: usize, disturbance: Disturbance) -> bool {
        let Cpu {
            task,
            urgent,
            notifier,
            ..
        } = &self.cpus[cpu];
        if self.processor(cpu).most_urgent() != Some(*urgent) {
            let holds = self.processor(cpu).lock_phase(*task) == LockPhase::Holding;
            assert!(holds, "a waiter kept out a task above its spin priority");
            return false;
        }
        self.switch_away(cpu);
        if disturbance == Disturbance::PreemptAndLock {
            while let Some(seen_count) = self.try_lock(cpu, *urgent) {
                notifier.poll(seen_count);
            }
            assert!(!self.unlock(cpu, *urgent, ReleaseCause::Unlocked));
        }
        self.processor(cpu).block(*urgent);
        true
    }

    fn switch_away(&self, cpu: usize) {
        let Lock { queue, oracle } = &mut *self.lock.lock().unwrap();
        let keeps_offer = self.has(Fault::CancelKeepsOffer);
        let notify = self.notify_if(move |notified| notified == cpu || !keeps_offer);
        let cancelled = !self.has(Fault::SwitchKeepsRequest)
            && self
                .processor(cpu)
                .cancel(self.cpus[cpu].task, queue, &notify);
        if cancelled && self.has(Fault::CancelFreesLock) {
            queue.release(ReleaseCause::Unlocked, notify);
        }
        oracle.seen.preemptions_put_off += u64::from(!cancelled);
        oracle.switched_away(cpu, queue);
    }

    fn exit(&self, cpu: usize) {
        let task = self.cpus[cpu].task;
        let holds = self.processor(cpu).lock_phase(task) == LockPhase::Holding;
        if holds {
            let _gives_way = self.unlock(cpu, task, ReleaseCause::Died);
        } else {
            self.switch_away(cpu);
        }
        self.processor(cpu).remove(task);
    }
}

//! Drives the protocol as the kernel module does, with one loom thread for each processor.
//!
//! As there, each step on the queue is made under its lock, a waiter reads its doorbell inside a
//! failed attempt, and a switch first decides and then cancels. Only its own processor touches a
//! [`Processor`], so the queue's lock is the only one whose order loom has to vary.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use frap_protocol::{Access, LockQueue, Parting, Phase, Priority, Processor, Slot};

use crate::doorbell::Doorbell;
use crate::referee::{Referee, Seen};

/// What befalls a task after an attempt to lock, whether that left it waiting or holding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mishap {
    Nothing,
    /// A task above its spin priority arrives.
    Preempt,
    /// That task takes the same lock.
    PreemptAndLock,
    Exit,
}

/// The life of one processor's task.
#[derive(Clone, Copy)]
pub struct Script {
    sections: usize,
    /// One for each attempt, in order.
    mishaps: &'static [Mishap],
}

impl Script {
    pub const fn once(mishaps: &'static [Mishap]) -> Self {
        Self {
            sections: 1,
            mishaps,
        }
    }

    pub const fn twice(mishaps: &'static [Mishap]) -> Self {
        Self {
            sections: 2,
            mishaps,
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
    /// A cancellation rings no other processor.
    CancelKeepsOffer,
    /// The doorbell is read after the failed attempt, not inside it.
    LateDoorbellRead,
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
                loom::thread::spawn(move || kernel.live(cpu, script))
            })
            .collect();
        kernel.live(0, scripts[0]);
        others.into_iter().for_each(|other| other.join().unwrap());
        let lock = kernel.lock.lock().unwrap();
        assert!(!lock.queue.is_held() && lock.queue.waiters().count() == 0);
        let (steps, seen) = (&lock.referee.steps, &lock.referee.seen);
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
    referee: Referee,
}

struct Cpu {
    processor: Mutex<Box<Processor<2>>>,
    task: Slot,
    urgent: Slot,
    doorbell: Doorbell,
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
            doorbell: Doorbell::default(),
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

    /// Rings the processors that `chosen` accepts.
    fn ring_if(&self, chosen: impl Fn(usize) -> bool + 'static) -> impl Fn(usize) + '_ {
        move |cpu| {
            if chosen(cpu) {
                self.cpus[cpu].doorbell.ring();
            }
        }
    }

    /// Runs a processor's task to its end.
    fn live(&self, cpu: usize, script: Script) {
        let Cpu {
            task,
            urgent,
            doorbell,
            ..
        } = &self.cpus[cpu];
        let mut mishaps = script.mishaps.iter().copied();
        for _ in 0..script.sections {
            // The mishap whose urgent task is ready but has not run.
            let mut arrival = None;
            loop {
                let heard = self.try_lock(cpu, *task);
                match mishaps.next().unwrap_or(Mishap::Nothing) {
                    Mishap::Nothing => {}
                    Mishap::Exit => return self.exit(cpu),
                    mishap => {
                        self.processor(cpu).wake(*urgent);
                        arrival = (!self.schedule(cpu, mishap)).then_some(mishap);
                    }
                }
                match heard {
                    Some(heard) => doorbell.poll(heard),
                    None => break,
                }
            }
            let gives_way = self.unlock(cpu, *task, Parting::Unlocked);
            assert_eq!(gives_way, arrival.is_some(), "wrong about giving way");
            if let Some(mishap) = arrival.filter(|_| !self.has(Fault::UnlockKeepsProcessor)) {
                assert!(self.schedule(cpu, mishap), "the urgent task did not run");
            }
        }
    }

    /// Returns `None` with the lock, and otherwise the doorbell's count to wait on.
    fn try_lock(&self, cpu: usize, slot: Slot) -> Option<u32> {
        let mut lock = self.lock.lock().unwrap();
        let mut processor = self.processor(cpu);
        let runs = processor.most_urgent() == Some(slot);
        assert!(runs, "a request while a more urgent task was ready");
        let phase = processor.phase(slot);
        if phase == Phase::Holding && self.has(Fault::GrantRacesWithSwitch) {
            return None;
        }
        if cpu == 0 && self.has(Fault::RetryRejoins) {
            processor.cancel(slot, &mut lock.queue, self.ring_if(|rung| rung != 0));
        }
        let attempt = processor.try_lock(slot, access(), &mut lock.queue);
        lock.referee.attempted(cpu, phase == Phase::Plain, attempt);
        if self.has(Fault::LateDoorbellRead) {
            drop((processor, lock));
            // This lets loom run the others in between.
            drop(self.lock.lock());
        }
        attempt
            .acquired
            .is_none()
            .then(|| self.cpus[cpu].doorbell.read())
    }

    fn unlock(&self, cpu: usize, slot: Slot, parting: Parting) -> bool {
        let Lock { queue, referee } = &mut *self.lock.lock().unwrap();
        referee.unlocked(parting == Parting::Died);
        let hidden = self.has(Fault::DeathHidden);
        let parting = if hidden { Parting::Unlocked } else { parting };
        let gives_way = self
            .processor(cpu)
            .unlock(slot, queue, parting, self.ring_if(|_| true));
        let next = queue.waiters().next();
        if let Some(next) = next.filter(|_| self.has(Fault::GrantRacesWithSwitch)) {
            let attempt = self
                .processor(next)
                .try_lock(self.cpus[next].task, access(), queue);
            referee.attempted(next, false, attempt);
        }
        gives_way
    }

    /// Runs the urgent task if it should run now, and returns whether it did.
    fn schedule(&self, cpu: usize, mishap: Mishap) -> bool {
        let Cpu {
            task,
            urgent,
            doorbell,
            ..
        } = &self.cpus[cpu];
        if self.processor(cpu).most_urgent() != Some(*urgent) {
            let holds = self.processor(cpu).phase(*task) == Phase::Holding;
            assert!(holds, "a waiter kept out a task above its spin priority");
            return false;
        }
        self.switch_away(cpu);
        if mishap == Mishap::PreemptAndLock {
            while let Some(heard) = self.try_lock(cpu, *urgent) {
                doorbell.poll(heard);
            }
            assert!(!self.unlock(cpu, *urgent, Parting::Unlocked));
        }
        self.processor(cpu).block(*urgent);
        true
    }

    fn switch_away(&self, cpu: usize) {
        let Lock { queue, referee } = &mut *self.lock.lock().unwrap();
        let keeps_offer = self.has(Fault::CancelKeepsOffer);
        let ring = self.ring_if(move |rung| rung == cpu || !keeps_offer);
        let cancelled = !self.has(Fault::SwitchKeepsRequest)
            && self
                .processor(cpu)
                .cancel(self.cpus[cpu].task, queue, &ring);
        if cancelled && self.has(Fault::CancelFreesLock) {
            queue.release(Parting::Unlocked, ring);
        }
        referee.seen.preemptions_put_off += u64::from(!cancelled);
        referee.switched_away(cpu, queue);
    }

    fn exit(&self, cpu: usize) {
        let task = self.cpus[cpu].task;
        let holds = self.processor(cpu).phase(task) == Phase::Holding;
        if holds {
            let _gives_way = self.unlock(cpu, task, Parting::Died);
        } else {
            self.switch_away(cpu);
        }
        self.processor(cpu).remove(task);
    }
}

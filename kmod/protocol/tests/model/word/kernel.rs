//! The kernel's steps on one lock, in the order in which `kmod/src/lock` makes them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};

use frap_protocol::word::{self, Custody};
use frap_protocol::{Access, LockQueue, Parting, Phase, Priority, Processor, Slot};
use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU64;

use super::memory::View;
use super::{Fault, Plot};
use crate::doorbell::Doorbell;

pub(super) struct Kernel {
    pub word: AtomicU64,
    /// What the lock protects. Loom fails if two accesses to it are not ordered.
    pub data: UnsafeCell<u32>,
    pub cpus: Vec<Cpu>,
    pub fault: Option<Fault>,
    /// These two are the referee's. Loom does not see them, so they order nothing.
    pub waiters: AtomicUsize,
    pub holder_died: AtomicBool,
    contest: loom::sync::Mutex<Contest>,
}

#[derive(Default)]
struct Contest {
    queue: LockQueue,
    custody: Custody,
}

pub(super) struct Cpu {
    pub announcement: AtomicU64,
    pub doorbell: Doorbell,
    processor: Mutex<Box<Processor<2>>>,
    task: Slot,
    urgent: Slot,
}

pub(super) fn token(cpu: usize) -> u32 {
    word::token(cpu as u16, 1)
}

fn priority(number: u32) -> Priority {
    Priority::base(number).unwrap()
}

fn access() -> Access {
    Access::global(priority(2))
}

impl Kernel {
    pub fn new(plot: &Plot, fault: Option<Fault>) -> Self {
        let cpu = |number: usize| {
            let mut processor = Box::new(Processor::new(number as u8));
            let [task, urgent] = [3, 1].map(|it| processor.add(priority(it), it).unwrap());
            processor.wake(task);
            Cpu {
                announcement: AtomicU64::new(0),
                doorbell: Doorbell::default(),
                processor: Mutex::new(processor),
                task,
                urgent,
            }
        };
        // This names the first task too, but as played by an earlier thread.
        let stale = word::token(0, 0);
        Self {
            word: AtomicU64::new(if plot.overwritten { stale.into() } else { 0 }),
            data: UnsafeCell::new(0),
            cpus: (0..plot.scripts.len()).map(cpu).collect(),
            fault,
            waiters: AtomicUsize::new(0),
            holder_died: AtomicBool::new(plot.overwritten),
            contest: loom::sync::Mutex::default(),
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    fn view<'a>(&self, word: &'a AtomicU64) -> View<'a> {
        View {
            word,
            fault: self.fault,
            before: &|| true,
        }
    }

    /// The guard must not live across a use of loom's memory, where loom switches threads.
    fn processor(&self, cpu: usize) -> MutexGuard<'_, Box<Processor<2>>> {
        self.cpus[cpu].processor.try_lock().unwrap()
    }

    fn ring(&self) -> impl Fn(usize) + '_ {
        |cpu| self.cpus[cpu].doorbell.ring()
    }

    fn phase(&self, cpu: usize) -> Phase {
        self.processor(cpu).phase(self.cpus[cpu].task)
    }

    pub fn urgent_task_is_ready(&self, cpu: usize) -> bool {
        self.processor(cpu).is_ready(self.cpus[cpu].urgent)
    }

    fn has_announced(&self, cpu: usize) -> bool {
        word::announced(&self.view(&self.cpus[cpu].announcement)).is_some()
    }

    fn adopt(&self, cpu: usize, Contest { queue, custody }: &mut Contest) {
        if self.phase(cpu) == Phase::Plain
            && (self.has(Fault::AdoptionTrustsAnnouncement)
                || (custody.adopt(&self.view(&self.word), queue, token(cpu))).is_some())
        {
            self.processor(cpu).hold(self.cpus[cpu].task, access());
        }
    }

    pub fn adopt_from_afar(&self, cpu: usize) {
        self.adopt(cpu, &mut self.contest.lock().unwrap());
    }

    fn hand_back(&self, Contest { queue, custody }: &mut Contest) {
        self.waiters.store(queue.waiters().count(), Relaxed);
        let idle = LockQueue::default();
        let queue = match self.has(Fault::UnlockAlwaysFreesWord) {
            true => &idle,
            false => &*queue,
        };
        custody.hand_back(&self.view(&self.word), queue);
    }

    /// Returns how the last holder left, or else the doorbell's count to wait on.
    pub fn try_lock(&self, cpu: usize) -> Result<Parting, u32> {
        let Contest { queue, custody } = &mut *self.contest.lock().unwrap();
        let claim = custody.seize(&self.view(&self.word), queue);
        let made_up = claim.is_some_and(|claim| claim.token() != token(claim.task().into()));
        if made_up && !self.has(Fault::AnyClaimIsBelieved) {
            custody.disown(queue, self.ring());
        }
        let attempt = (self.processor(cpu)).try_lock(self.cpus[cpu].task, access(), queue);
        self.waiters.store(queue.waiters().count(), Relaxed);
        let previous = attempt.acquired.map(|it| it.previous);
        previous.ok_or_else(|| self.cpus[cpu].doorbell.read())
    }

    /// Frees the task's lock, if it holds one. Returns whether the task must give way.
    pub fn unlock(&self, cpu: usize, parting: Parting) -> bool {
        let contest = &mut *self.contest.lock().unwrap();
        if parting == Parting::Unlocked || !self.has(Fault::ExitDoesNotLook) {
            self.adopt(cpu, contest);
        }
        let (task, queue) = (self.cpus[cpu].task, &mut contest.queue);
        if self.phase(cpu) != Phase::Holding {
            assert_eq!(parting, Parting::Died, "a holder's unlock was refused");
            self.processor(cpu).withdraw(task, queue, self.ring());
            self.hand_back(contest);
            return false;
        }
        let gives_way = (self.processor(cpu)).unlock(task, queue, parting, self.ring());
        self.hand_back(contest);
        gives_way
    }

    /// Makes the urgent task ready, and runs it if it should run now. Returns whether it did.
    pub fn preempt(&self, cpu: usize) -> bool {
        let Cpu { task, urgent, .. } = self.cpus[cpu];
        self.processor(cpu).wake(urgent);
        let contest = &mut *self.contest.lock().unwrap();
        if self.has_announced(cpu) && !self.has(Fault::PickDoesNotAdopt) {
            self.adopt(cpu, contest);
        }
        let runs = self.processor(cpu).most_urgent() == Some(urgent);
        if runs {
            if (self.processor(cpu)).cancel(task, &mut contest.queue, self.ring()) {
                self.hand_back(contest);
            }
            self.processor(cpu).block(urgent);
        }
        runs
    }

    /// Returns whether the watchdog counts this tick as part of a section.
    pub fn tick(&self, cpu: usize) -> bool {
        if self.has(Fault::TickDoesNotAdopt) {
            return self.word.load(Relaxed) != 0;
        }
        if self.has_announced(cpu) {
            self.adopt(cpu, &mut self.contest.lock().unwrap());
        }
        self.phase(cpu) == Phase::Holding
    }

    pub fn assert_at_rest(&self) {
        let queue = &self.contest.lock().unwrap().queue;
        let expected = match self.holder_died.load(Relaxed) {
            true => word::SLOW,
            false => 0,
        };
        let at_rest = queue.is_idle() && self.word.load(Relaxed) == expected;
        assert!(at_rest, "the lock was left held");
    }
}

//! The kernel's steps on one lock, in the order in which `kmod/src/lock` makes them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};

use frap_protocol::word::{self, WordState};
use frap_protocol::{Access, LockPhase, LockQueue, Priority, Processor, ReleaseCause, Slot};
use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU64;

use super::memory::View;
use super::{Fault, Scenario};
use crate::notifier::Notifier;

pub(super) struct Kernel {
    pub word: AtomicU64,
    /// What the lock protects. Loom fails if two accesses to it are not ordered.
    pub data: UnsafeCell<u32>,
    pub cpus: Vec<Cpu>,
    pub fault: Option<Fault>,
    pub looks_before_sleeping: bool,
    /// These two are the oracle's. Loom does not see them, so they order nothing.
    pub waiters: AtomicUsize,
    pub holder_died: AtomicBool,
    /// The first waiter polls the word. In the model it is notified instead, so that it need not
    /// spin.
    first_waiter: Mutex<Option<usize>>,
    vacated: AtomicBool,
    contention: loom::sync::Mutex<Contention>,
}

#[derive(Default)]
struct Contention {
    queue: LockQueue,
    word_state: WordState,
}

pub(super) struct Cpu {
    pub announcement: AtomicU64,
    pub notifier: Notifier,
    processor: Mutex<Box<Processor<2>>>,
    task: Slot,
    urgent: Slot,
    access: Access,
}

pub(super) fn token(cpu: usize) -> u32 {
    word::token(cpu as u16, 1)
}

fn priority(number: u32) -> Priority {
    Priority::base(number).unwrap()
}

impl Kernel {
    pub fn new(scenario: &Scenario, fault: Option<Fault>) -> Self {
        let cpu = |number: usize| {
            let mut processor = Box::new(Processor::new(number as u8));
            let [task, urgent] =
                [3, 1].map(|number| processor.add(priority(number), number).unwrap());
            processor.wake(task);
            Cpu {
                announcement: AtomicU64::new(0),
                notifier: Notifier::default(),
                processor: Mutex::new(processor),
                task,
                urgent,
                access: Access::global(priority(scenario.scripts[number].spin_priority)),
            }
        };
        // This names the first task too, but with the token of an earlier thread.
        let stale = word::token(0, 0);
        Self {
            word: AtomicU64::new(if scenario.overwritten {
                stale.into()
            } else {
                0
            }),
            data: UnsafeCell::new(0),
            cpus: (0..scenario.scripts.len()).map(cpu).collect(),
            fault,
            looks_before_sleeping: scenario.looks_before_sleeping,
            waiters: AtomicUsize::new(0),
            holder_died: AtomicBool::new(scenario.overwritten),
            first_waiter: Mutex::new(None),
            vacated: AtomicBool::new(false),
            contention: loom::sync::Mutex::default(),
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

    fn notify(&self) -> impl Fn(usize) + '_ {
        |cpu| self.cpus[cpu].notifier.notify()
    }

    pub fn lock_phase(&self, cpu: usize) -> LockPhase {
        self.processor(cpu).lock_phase(self.cpus[cpu].task)
    }

    pub fn urgent_task_is_ready(&self, cpu: usize) -> bool {
        self.processor(cpu).is_ready(self.cpus[cpu].urgent)
    }

    fn has_announced(&self, cpu: usize) -> bool {
        word::announced(&self.view(&self.cpus[cpu].announcement)).is_some()
    }

    fn adopt(&self, cpu: usize, Contention { queue, word_state }: &mut Contention) {
        if self.lock_phase(cpu) == LockPhase::Plain
            && (self.has(Fault::AdoptionTrustsAnnouncement)
                || (word_state.adopt(&self.view(&self.word), queue, token(cpu), self.notify()))
                    .is_some())
        {
            self.processor(cpu)
                .hold(self.cpus[cpu].task, self.cpus[cpu].access);
        }
        self.publish(queue, word_state);
    }

    /// A holder has left the lock to the first waiter.
    pub fn show_vacated(&self) {
        self.vacated.store(true, Relaxed);
        (*self.first_waiter.lock().unwrap()).map(self.notify());
    }

    fn publish(&self, queue: &LockQueue, word_state: &WordState) {
        self.waiters.store(queue.waiters().count(), Relaxed);
        *self.first_waiter.lock().unwrap() = queue.waiters().next();
        if self.vacated.swap(false, Relaxed) && word_state.unadopted().is_some() {
            self.show_vacated();
        }
    }

    pub fn adopt_remotely(&self, cpu: usize) {
        self.adopt(cpu, &mut self.contention.lock().unwrap());
    }

    fn leave_slow_path(&self, Contention { queue, word_state }: &mut Contention) {
        self.publish(queue, word_state);
        let idle = LockQueue::default();
        let queue = if self.has(Fault::UnlockAlwaysFreesWord) {
            &idle
        } else {
            &*queue
        };
        word_state.leave_slow_path(&self.view(&self.word), queue);
    }

    /// Returns how the last holder left, or else the count of notifications to wait on.
    pub fn try_lock(&self, cpu: usize) -> Result<ReleaseCause, u32> {
        let Contention { queue, word_state } = &mut *self.contention.lock().unwrap();
        let (word, Cpu { task, access, .. }) = (self.view(&self.word), &self.cpus[cpu]);
        if self.vacated.load(Relaxed) {
            // A waiter that has polled the new value cannot read an older one afterwards.
            self.word.fetch_add(0, Relaxed);
        }
        let claim = word_state.enter_slow_path(&word, queue, self.notify(), |_| ());
        let made_up = claim.is_some_and(|claim| claim.token() != token(claim.task().into()));
        if made_up && !self.has(Fault::AnyClaimIsBelieved) {
            word_state.discard_claim(&word, queue, self.notify());
        }
        let acquired = self.processor(cpu).contend(*task, *access, queue).acquired;
        self.publish(queue, word_state);
        let Some(acquired) = acquired else {
            // The poll of the word would end at once if the holder has unlocked since.
            let pending = self.vacated.load(Relaxed) && queue.waiters().next() == Some(cpu);
            return Err(self.cpus[cpu].notifier.read() - u32::from(pending));
        };
        let announcement = self.view(&self.cpus[cpu].announcement);
        let claim = word::announced_claim(&announcement, 0, token(cpu)).unwrap();
        let allowed = queue.needs_no_unlock_call()
            && (self.processor(cpu).hold_unraised(*task)
                || self.has(Fault::FastUnlockOverUrgentTask));
        if allowed {
            word_state.allow_fast_unlock(&word, queue, claim)
        } else {
            self.processor(cpu).hold(*task, *access)
        }
        Ok(acquired.previous)
    }

    /// Frees the task's lock, if it holds one. Returns whether the task must give way.
    pub fn unlock(&self, cpu: usize, cause: ReleaseCause) -> bool {
        let contention = &mut *self.contention.lock().unwrap();
        if cause == ReleaseCause::Unlocked || !self.has(Fault::ExitDoesNotLook) {
            self.adopt(cpu, contention);
        }
        let (task, queue) = (self.cpus[cpu].task, &mut contention.queue);
        if self.lock_phase(cpu) != LockPhase::Holding {
            assert_eq!(cause, ReleaseCause::Died, "a holder's unlock was refused");
            self.processor(cpu).withdraw(task, queue, self.notify());
            self.leave_slow_path(contention);
            return false;
        }
        let gives_way = (self.processor(cpu)).unlock(task, queue, cause, self.notify());
        self.leave_slow_path(contention);
        gives_way
    }

    /// Makes the urgent task ready, and runs it if it should run now. Returns whether it did.
    pub fn preempt(&self, cpu: usize) -> bool {
        let Cpu { task, urgent, .. } = self.cpus[cpu];
        self.processor(cpu).wake(urgent);
        let contention = &mut *self.contention.lock().unwrap();
        if self.has_announced(cpu) && !self.has(Fault::PickDoesNotAdopt) {
            self.adopt(cpu, contention);
        }
        let runs = self.processor(cpu).most_urgent() == Some(urgent);
        if runs {
            if (self.processor(cpu)).cancel(task, &mut contention.queue, self.notify()) {
                self.leave_slow_path(contention);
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
            self.adopt(cpu, &mut self.contention.lock().unwrap());
        }
        self.lock_phase(cpu) == LockPhase::Holding
    }

    pub fn assert_at_rest(&self) {
        let Contention { queue, word_state } = &mut *self.contention.lock().unwrap();
        // If the last waiter gave up, it is the next request that notices the unlock.
        if self.word.load(Relaxed) == word::VACATED {
            let word = self.view(&self.word);
            word_state.enter_slow_path(&word, queue, self.notify(), |_| ());
            word_state.leave_slow_path(&word, queue);
        }
        let expected = if self.holder_died.load(Relaxed) {
            word::SLOW
        } else {
            0
        };
        let at_rest = queue.is_idle() && self.word.load(Relaxed) == expected;
        assert!(at_rest, "the lock was left held");
    }
}

// SPDX-License-Identifier: GPL-2.0

//! One processor's threads, and which of them, or what else, should run.

use super::starvation::{Level, Starvation};
use crate::protocol::semaphore::{CpuSemaphores, Held, Sleeper};
use crate::protocol::{LockPhase, Priority, Processor, Slot};
use crate::shared::Lease;
use crate::sys::memory::boxed_copy;
use crate::sys::plugin::{Pick, Rivals, DOMAIN_BITS};
use crate::sys::{cpu, task};
use crate::thread::Thread;
use crate::trace::overhead;
use kernel::{prelude::*, sync::Arc};

const TASKS_PER_CPU: usize = 512;

/// # Invariants
///
/// - `threads` has a thread for exactly those slots that `processor` has a task in.
/// - If `picked` is a slot, its thread is ready and is on this processor.
pub(crate) struct Partition {
    cpu: usize,
    pub(crate) processor: KBox<Processor<TASKS_PER_CPU>>,
    pub(crate) semaphores: CpuSemaphores<KVVec<Option<Held>>, KVec<Option<Sleeper>>>,
    pub(super) threads: KVec<Option<Arc<Thread>>>,
    /// As Linux last reported them.
    rivals: Rivals,
    /// What runs, or what only Linux's stop class has interrupted.
    picked: Pick<Slot>,
    pub(super) starvation: Starvation,
    /// No slot from this index on has ever had a thread.
    slots_used: usize,
    /// The index of the slot that the last tick looked at for a killed thread.
    inspected: usize,
}

/// Linux counts urgency upward, and the module counts priorities downward to 1. Each system is a
/// domain of its own, so that its priorities count only on its own processors.
pub(crate) fn urgency_of(priority: Priority, lease: Option<&Lease>) -> i32 {
    let domain = lease.map_or(0, |lease| 1 + lease.number() % ((1 << DOMAIN_BITS) - 1));
    level_of(priority) << DOMAIN_BITS | domain as i32
}

/// The part of an urgency above its domain.
fn level_of(priority: Priority) -> i32 {
    (Priority::LOWEST.number() + 1 - priority.number()) as i32
}

pub(crate) fn priority_of(urgency: i32) -> Option<Priority> {
    Priority::base((Priority::LOWEST.number() + 1).wrapping_sub(urgency as u32 >> DOMAIN_BITS))
}

impl Partition {
    pub(super) fn new(cpu: usize) -> Result<Self> {
        static EMPTY: Processor<TASKS_PER_CPU> = Processor::new(0);
        let mut processor = boxed_copy(&EMPTY)?;
        processor.set_cpu(cpu as u8);
        let sleepers = || KVec::from_elem(None, TASKS_PER_CPU, GFP_KERNEL);
        Ok(Self {
            cpu,
            processor,
            semaphores: CpuSemaphores::new(KVVec::new(), [sleepers()?, sleepers()?]),
            threads: KVec::from_elem(None, TASKS_PER_CPU, GFP_KERNEL)?,
            rivals: Rivals::default(),
            picked: Pick::Linux,
            starvation: Starvation::default(),
            slots_used: 0,
            inspected: 0,
        })
    }

    /// `min_limit` is what the thread's system needs of the limit on keeping Linux waiting.
    pub(crate) fn add(
        &mut self,
        thread: Arc<Thread>,
        priority: Priority,
        min_limit: u64,
    ) -> Option<Slot> {
        let slot = self.processor.add(priority, thread.task.pid() as u32)?;
        self.threads[slot.index()] = Some(thread);
        self.slots_used = self.slots_used.max(slot.index() + 1);
        self.starvation.min_limit = min_limit;
        Some(slot)
    }

    /// A thread has come from another processor to a slot that has been given to it, or kept for it.
    pub(super) fn migrate_in(&mut self, slot: Slot, thread: Arc<Thread>) {
        self.threads[slot.index()] = Some(thread);
        self.slots_used = self.slots_used.max(slot.index() + 1);
        self.processor.set_absent(slot, false);
        self.set_ready(slot, true);
    }

    /// A thread of this processor has gone to another. If it is ready, it keeps its place.
    pub(super) fn migrate_out(&mut self, slot: Slot) {
        self.processor.set_absent(slot, true);
        self.forget_pick(slot);
    }

    #[inline(always)]
    fn forget_pick(&mut self, slot: Slot) {
        if self.picked == Pick::Own(slot) {
            self.picked = Pick::Linux;
        }
    }

    /// If the processor is kept free for a thread that is elsewhere, that thread may need it.
    #[inline(always)]
    fn recall_absent(&self, urgent: Option<Slot>) {
        let absent = urgent.filter(|&slot| self.processor.is_absent(slot));
        if let Some(thread) = absent.and_then(|slot| self.thread(slot)) {
            thread.update_soon();
        }
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        self.set_ready(slot, false);
        self.processor.remove(slot);
        // Never the last reference: the task keeps its own until it exits.
        self.threads[slot.index()] = None;
    }

    #[inline(always)]
    pub(crate) fn thread(&self, slot: Slot) -> Option<&Thread> {
        self.threads[slot.index()].as_deref()
    }

    #[inline(always)]
    pub(crate) fn set_ready(&mut self, slot: Slot, ready: bool) {
        if ready {
            self.processor.wake(slot);
        } else {
            self.processor.block(slot);
        }
        let any = ready || {
            let urgent = self.processor.most_urgent();
            self.forget_pick(slot);
            self.recall_absent(urgent);
            urgent.is_some()
        };
        if !any {
            self.starvation.pause();
        }
        overhead::note_ready(self.cpu, any);
    }

    /// A thread has entered the policy while it was running.
    pub(crate) fn set_running(&mut self, slot: Slot) {
        self.picked = Pick::Own(slot);
    }

    /// Whether the last pick chose this thread.
    pub(crate) fn has_picked(&self, slot: Slot) -> bool {
        self.picked == Pick::Own(slot)
    }

    /// Whether something outside the class may have to run before a thread that has just unlocked.
    #[inline(always)]
    pub(crate) fn linux_may_preempt(&self) -> bool {
        self.rivals.guest_urgency != 0 || self.starvation.level != Level::None
    }

    /// A tick has found a real-time thread running.
    pub(crate) fn tick(&mut self) {
        if self.rivals.linux_waits {
            self.starvation.account(cpu::now());
        } else {
            self.starvation.reset();
        }
        self.inspect_next_slot();
    }

    /// No hook tells of a signal to a thread that is ready already, so the ticks look for one that has
    /// been killed. Each looks at one thread, and so takes the same time however many there are.
    fn inspect_next_slot(&mut self) {
        self.inspected = (self.inspected + 1) % self.slots_used.max(1);
        let slot = Slot::at(self.inspected as u16);
        let is_preempted = self.processor.is_ready(slot) && !self.has_picked(slot);
        if let Some(thread) = self.thread(slot).filter(|_| is_preempted) {
            if task::is_killed(&thread.task) {
                thread.evict_soon();
            }
        }
    }

    /// A job is still under way at its deadline.
    pub(crate) fn note_overrun(&mut self) {
        self.starvation.note_overrun();
    }

    pub(crate) fn should_preempt(&mut self, rivals: Rivals) -> bool {
        self.rivals = rivals;
        self.next_pick() != self.picked
    }

    /// The common case of [`Partition::pick`]: nothing competes with the most urgent thread.
    #[inline(always)]
    pub(super) fn pick_fast(&mut self, rivals: Rivals) -> Option<&Thread> {
        let urgent = self.processor.most_urgent()?;
        let in_section = |slot| {
            self.thread(slot)
                .is_some_and(|thread| thread.page.in_section())
        };
        let contested = match self.picked {
            Pick::Own(current) => in_section(current),
            Pick::Guest => true,
            Pick::Linux => false,
        };
        let linux_competes = rivals.guest_urgency != 0 || self.starvation.has_claim();
        if contested
            || linux_competes
            || self.processor.is_throttled(urgent)
            || self.processor.is_absent(urgent)
        {
            return None;
        }
        if !rivals.linux_waits {
            self.starvation.reset();
        }
        (self.rivals, self.picked) = (rivals, Pick::Own(urgent));
        self.thread(urgent)
    }

    /// Returns the pick, and whether it begins a slice for Linux.
    #[inline(never)]
    pub(super) fn pick(&mut self, rivals: Rivals) -> (Pick<Slot>, bool) {
        self.rivals = rivals;
        if !rivals.linux_waits {
            self.starvation.reset();
        } else if self.picked == Pick::Guest || self.starvation.is_paused() {
            // The class gets no ticks while a guest runs, and may get none between two short naps.
            self.starvation.account(cpu::now());
        }
        self.picked = self.next_pick();
        let mut slice = false;
        if self.picked == Pick::Linux {
            self.recall_absent(self.processor.most_urgent());
            match self.starvation.level {
                Level::None => self.starvation.pause(),
                Level::Starved | Level::Critical => slice = self.starvation.begin_slice(cpu::now()),
            }
        }
        (self.picked, slice)
    }

    /// The most urgent thing to run, unless the current thread is in a non-preemptive section.
    #[inline(always)]
    fn next_pick(&self) -> Pick<Slot> {
        let Some(urgent) = self.processor.most_urgent() else {
            return Pick::Linux;
        };
        let best = self.best(urgent);
        match self.picked {
            Pick::Own(current) if self.picked != best && self.stays_in_section(current, best) => {
                self.picked
            }
            Pick::Own(_) | Pick::Guest | Pick::Linux => best,
        }
    }

    #[inline(always)]
    fn best(&self, urgent: Slot) -> Pick<Slot> {
        if self.processor.is_absent(urgent) {
            return Pick::Linux;
        }
        // A guest is one of Linux's tasks too.
        if !self.rivals.linux_waits {
            return Pick::Own(urgent);
        }
        let starved = match self.starvation.level {
            Level::None => false,
            Level::Starved => self.processor.lock_phase(urgent) != LockPhase::Holding,
            Level::Critical => true,
        };
        match self.processor.priority(urgent) {
            _ if starved => Pick::Linux,
            Some(priority) if level_of(priority) >= self.rivals.guest_urgency >> DOMAIN_BITS => {
                Pick::Own(urgent)
            }
            None if self.rivals.guest_urgency == 0 => Pick::Linux,
            _ => Pick::Guest,
        }
    }

    /// Whether the current thread keeps the processor for its section. It is then asked to yield
    /// later.
    fn stays_in_section(&self, current: Slot, best: Pick<Slot>) -> bool {
        let is_overruled = match best {
            // The section's owner may be waiting for that very holder.
            Pick::Own(other) => {
                self.processor.lock_phase(current) == LockPhase::Spinning
                    && self.processor.lock_phase(other) == LockPhase::Holding
            }
            Pick::Guest | Pick::Linux => self.starvation.level == Level::Critical,
        };
        self.processor.is_ready(current)
            && !is_overruled
            && self
                .thread(current)
                .is_some_and(|thread| thread.page.delay_preemption())
    }
}

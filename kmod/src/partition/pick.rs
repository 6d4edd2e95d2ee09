// SPDX-License-Identifier: GPL-2.0

//! One processor's threads, and which of them, or what else, should run.

use super::relief::{Claim, Relief};
use crate::protocol::stock::{Held, Site, Sleeper};
use crate::protocol::{Phase, Priority, Processor, Slot};
use crate::sys::cpu;
use crate::sys::memory::boxed_copy;
use crate::sys::plugin::{Choice, Rivals};
use crate::thread::Thread;
use crate::trace::overhead;
use kernel::{prelude::*, sync::Arc};

const TASKS_PER_CPU: usize = 512;

/// # Invariants
///
/// - `threads` has a thread for exactly those slots that `rules` has a task in.
/// - If `picked` is a slot, its thread is ready and is on this processor.
pub(crate) struct Partition {
    cpu: usize,
    pub(crate) rules: KBox<Processor<TASKS_PER_CPU>>,
    pub(crate) site: Site<KVVec<Option<Held>>, KVec<Option<Sleeper>>>,
    pub(super) threads: KVec<Option<Arc<Thread>>>,
    /// As Linux last reported them.
    rivals: Rivals,
    /// What runs, or what only Linux's stop class has interrupted.
    picked: Choice<Slot>,
    pub(super) relief: Relief,
}

/// Linux counts urgency upward from 1, and the module counts priorities downward to 1.
pub(crate) fn urgency_of(priority: Priority) -> i32 {
    (Priority::LOWEST.number() + 1 - priority.number()) as i32
}

pub(crate) fn priority_of(urgency: i32) -> Option<Priority> {
    Priority::base((Priority::LOWEST.number() + 1).wrapping_sub(urgency as u32))
}

impl Partition {
    pub(super) fn new(cpu: usize) -> Result<Self> {
        static EMPTY: Processor<TASKS_PER_CPU> = Processor::new(0);
        let mut rules = boxed_copy(&EMPTY)?;
        rules.set_cpu(cpu as u8);
        let sleepers = || KVec::from_elem(None, TASKS_PER_CPU, GFP_KERNEL);
        Ok(Self {
            cpu,
            rules,
            site: Site::new(KVVec::new(), [sleepers()?, sleepers()?]),
            threads: KVec::from_elem(None, TASKS_PER_CPU, GFP_KERNEL)?,
            rivals: Rivals::default(),
            picked: Choice::Linux,
            relief: Relief::default(),
        })
    }

    /// `least_limit` is what the thread's system needs of the limit on keeping Linux waiting.
    pub(crate) fn add(
        &mut self,
        thread: Arc<Thread>,
        priority: Priority,
        least_limit: u64,
    ) -> Option<Slot> {
        let slot = self.rules.add(priority, thread.task.pid() as u32)?;
        self.threads[slot.index()] = Some(thread);
        self.relief.least_limit = least_limit;
        Some(slot)
    }

    /// A thread has come from another processor to a slot that the rules have given it, or kept.
    pub(super) fn arrive(&mut self, slot: Slot, thread: Arc<Thread>) {
        self.threads[slot.index()] = Some(thread);
        self.rules.set_absent(slot, false);
        self.set_ready(slot, true);
    }

    /// A thread of this processor has gone to another. If it is ready, it keeps its place.
    pub(super) fn depart(&mut self, slot: Slot) {
        self.rules.set_absent(slot, true);
        self.forget_pick(slot);
    }

    #[inline(always)]
    fn forget_pick(&mut self, slot: Slot) {
        if self.picked == Choice::Own(slot) {
            self.picked = Choice::Linux;
        }
    }

    /// If the processor is kept free for a thread that is elsewhere, that thread may need it.
    #[inline(always)]
    fn invite_absent(&self, urgent: Option<Slot>) {
        let absent = urgent.filter(|&slot| self.rules.is_absent(slot));
        if let Some(thread) = absent.and_then(|slot| self.thread(slot)) {
            thread.attend_soon();
        }
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        self.set_ready(slot, false);
        self.rules.remove(slot);
        // Never the last reference: the task keeps its own until it exits.
        self.threads[slot.index()] = None;
    }

    #[inline(always)]
    pub(crate) fn thread(&self, slot: Slot) -> Option<&Thread> {
        self.threads[slot.index()].as_deref()
    }

    #[inline(always)]
    pub(crate) fn set_ready(&mut self, slot: Slot, ready: bool) {
        match ready {
            true => self.rules.wake(slot),
            false => self.rules.block(slot),
        }
        let any = ready || {
            let urgent = self.rules.most_urgent();
            self.forget_pick(slot);
            self.invite_absent(urgent);
            urgent.is_some()
        };
        if !any {
            self.relief.settle();
        }
        overhead::note_ready(self.cpu, any);
    }

    /// A thread has entered the policy while it was running.
    pub(crate) fn find_running(&mut self, slot: Slot) {
        self.picked = Choice::Own(slot);
    }

    /// Whether the last pick chose this thread.
    pub(crate) fn has_picked(&self, slot: Slot) -> bool {
        self.picked == Choice::Own(slot)
    }

    /// Whether something outside the class may have to run before a thread that has just unlocked.
    #[inline(always)]
    pub(crate) fn has_pressing_rival(&self) -> bool {
        self.rivals.guest_urgency != 0 || self.relief.claim != Claim::None
    }

    /// A tick has found a real-time thread running.
    pub(crate) fn tick(&mut self) {
        match self.rivals.linux_waits {
            true => self.relief.keep_waiting(cpu::now()),
            false => self.relief.settle(),
        }
    }

    pub(crate) fn should_preempt(&mut self, rivals: Rivals) -> bool {
        self.rivals = rivals;
        self.choice() != self.picked
    }

    /// The common case of [`Partition::pick`]: nothing competes with the most urgent thread.
    #[inline(always)]
    pub(super) fn pick_unopposed(&mut self, rivals: Rivals) -> Option<&Thread> {
        let urgent = self.rules.most_urgent()?;
        let in_section = |slot| self.thread(slot).is_some_and(|it| it.page.in_section());
        let opposed = match self.picked {
            Choice::Own(incumbent) => in_section(incumbent),
            Choice::Guest => true,
            Choice::Linux => false,
        };
        let pressed = rivals.guest_urgency != 0 || self.relief.claim != Claim::None;
        if opposed || pressed || self.rules.is_throttled(urgent) || self.rules.is_absent(urgent) {
            return None;
        }
        if !rivals.linux_waits {
            self.relief.settle();
        }
        (self.rivals, self.picked) = (rivals, Choice::Own(urgent));
        self.thread(urgent)
    }

    /// Returns the choice, and whether it begins a slice for Linux.
    #[inline(never)]
    pub(super) fn pick(&mut self, rivals: Rivals) -> (Choice<Slot>, bool) {
        self.rivals = rivals;
        if !rivals.linux_waits {
            self.relief.settle();
        } else if self.picked == Choice::Guest {
            // The class gets no ticks while a guest runs.
            self.relief.keep_waiting(cpu::now());
        }
        self.picked = self.choice();
        let mut slice = false;
        if self.picked == Choice::Linux {
            self.invite_absent(self.rules.most_urgent());
            match self.relief.claim {
                Claim::None => self.relief.settle(),
                _ => slice = self.relief.begin_slice(cpu::now()),
            }
        }
        (self.picked, slice)
    }

    /// What deserves the processor, unless the incumbent is in a non-preemptive section.
    #[inline(always)]
    fn choice(&self) -> Choice<Slot> {
        let Some(urgent) = self.rules.most_urgent() else {
            return Choice::Linux;
        };
        let deserving = self.deserving(urgent);
        match self.picked {
            Choice::Own(incumbent)
                if self.picked != deserving && self.stays(incumbent, deserving) =>
            {
                self.picked
            }
            _ => deserving,
        }
    }

    #[inline(always)]
    fn deserving(&self, urgent: Slot) -> Choice<Slot> {
        if self.rules.is_absent(urgent) {
            return Choice::Linux;
        }
        // A guest is one of Linux's tasks too.
        if !self.rivals.linux_waits {
            return Choice::Own(urgent);
        }
        let relieves = match self.relief.claim {
            Claim::None => false,
            Claim::Due => self.rules.phase(urgent) != Phase::Holding,
            Claim::Overdue => true,
        };
        match self.rules.priority(urgent) {
            _ if relieves => Choice::Linux,
            Some(priority) if urgency_of(priority) >= self.rivals.guest_urgency => {
                Choice::Own(urgent)
            }
            None if self.rivals.guest_urgency == 0 => Choice::Linux,
            _ => Choice::Guest,
        }
    }

    /// Whether the incumbent keeps the processor for its section. It is then asked to yield later.
    fn stays(&self, incumbent: Slot, deserving: Choice<Slot>) -> bool {
        let must_give_way = match deserving {
            // The section's owner may be waiting for that very holder.
            Choice::Own(other) => {
                (self.rules.phase(incumbent), self.rules.phase(other))
                    == (Phase::Spinning, Phase::Holding)
            }
            _ => self.relief.claim == Claim::Overdue,
        };
        self.rules.is_ready(incumbent)
            && !must_give_way
            && self
                .thread(incumbent)
                .is_some_and(|thread| thread.page.defer())
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Each processor's real-time threads, and the choice among them.

use crate::protocol::{Phase, Priority, Processor, Slot};
use crate::sys::cpu::{self, CacheLine};
use crate::sys::memory::{boxed_copy, Global};
use crate::sys::spinlock::{spinlock, InnerGuard, SpinLock};
use crate::thread::{Seat, Thread};
use crate::trace::overhead;
use kernel::{prelude::*, sync::Arc};

const TASKS_PER_CPU: usize = 512;

pub(crate) static PARTITIONS: Global<Partitions> = Global::new();

pub(crate) struct Partitions {
    all: KVec<CacheLine<SpinLock<Partition>>>,
}

/// One processor's tasks.
pub(crate) struct Partition {
    pub(crate) rules: KBox<Processor<TASKS_PER_CPU>>,
    threads: KVec<Option<Arc<Thread>>>,
    pub(crate) running: Option<Slot>,
}

impl Partitions {
    pub(crate) fn new() -> impl Init<Self, Error> {
        static EMPTY: Processor<TASKS_PER_CPU> = Processor::new(0);
        kernel::try_init!(Self {
            all: {
                let mut all = KVec::with_capacity(cpu::limit(), GFP_KERNEL)?;
                for cpu in 0..cpu::limit() {
                    let mut partition = Partition {
                        rules: boxed_copy(&EMPTY)?,
                        threads: KVec::from_elem(None, TASKS_PER_CPU, GFP_KERNEL)?,
                        running: None,
                    };
                    partition.rules.set_cpu(cpu as u8);
                    let partition = CacheLine(spinlock!("frap_partition", partition));
                    all.push(partition, GFP_KERNEL)?;
                }
                all
            },
        })
    }
}

impl Partition {
    pub(crate) fn add(&mut self, thread: Arc<Thread>, priority: Priority) -> Option<Slot> {
        let slot = self.rules.add(priority, thread.task.pid() as u32)?;
        self.threads[slot.index()] = Some(thread);
        Some(slot)
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        self.rules.remove(slot);
        // Never the last reference: the task keeps its own until it exits.
        self.threads[slot.index()] = None;
    }

    pub(crate) fn thread(&self, slot: Slot) -> Option<&Thread> {
        self.threads[slot.index()].as_deref()
    }

    /// The most urgent task, unless the running one is in a non-preemptive section.
    pub(crate) fn choice(&self) -> Option<Slot> {
        let urgent = self.rules.most_urgent()?;
        let Some(running) = self.running.filter(|&slot| slot != urgent) else {
            return Some(urgent);
        };
        // The section's owner may be waiting for that very holder.
        let must_give_way = !self.rules.is_ready(running)
            || (self.rules.phase(running), self.rules.phase(urgent))
                == (Phase::Spinning, Phase::Holding);
        let stays = !must_give_way && self.thread(running)?.page.defer();
        Some(if stays { running } else { urgent })
    }
}

/// Under a run-queue lock or a thread's state.
#[inline]
pub(crate) fn partition(cpu: usize) -> InnerGuard<'static, Partition> {
    PARTITIONS.all[cpu].0.lock_inner()
}

pub(crate) fn set_ready(seat: Seat, ready: bool) {
    let mut partition = partition(seat.cpu);
    match ready {
        true => partition.rules.wake(seat.slot),
        false => partition.rules.block(seat.slot),
    }
    let any = partition.rules.most_urgent().is_some();
    overhead::note_ready(seat.cpu, any);
}

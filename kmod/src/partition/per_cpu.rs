// SPDX-License-Identifier: GPL-2.0

//! The partitions of all processors, each with the timer that ends Linux's slices.

use super::pick::Partition;
use crate::sys::cpu::{self, CacheLine};
use crate::sys::memory::Global;
use crate::sys::plugin::{self, Pick, Rivals};
use crate::sys::spinlock::{spinlock, InterruptsOff, NestedGuard, SpinLock};
use crate::sys::{timer::Timer, work::Work};
use crate::thread::{Location, Thread};
use kernel::{prelude::*, sync::Arc};

pub(crate) static PARTITIONS: Global<Partitions> = Global::new();

pub(crate) struct Partitions {
    all: KVec<Pin<KBox<PerCpu>>>,
}

#[pin_data]
struct PerCpu {
    // These come first, so that their handlers are done before the other fields are dropped.
    #[pin]
    slice_timer: Timer<PerCpu>,
    #[pin]
    slice_report: Work<PerCpu>,
    cpu: usize,
    partition: CacheLine<SpinLock<Partition>>,
}

/// Under a run-queue lock or a thread's state.
#[inline(always)]
pub(crate) fn partition(off: InterruptsOff<'_>, cpu: usize) -> NestedGuard<'_, Partition> {
    PARTITIONS.all[cpu].partition.0.lock_nested(off)
}

/// Whoever has this slot now. The result must not be dropped with interrupts off, as the thread may
/// have exited by then.
pub(crate) fn thread_at(off: InterruptsOff<'_>, location: Location) -> Option<Arc<Thread>> {
    partition(off, location.cpu).threads[location.slot.index()].clone()
}

/// Makes sure that this many locks can be held under the ceiling rule on `cpu`.
pub(crate) fn reserve_held(cpu: usize, locks: usize) -> Result {
    let partition = &PARTITIONS.all[cpu].partition.0;
    if partition.lock().semaphores.capacity() < locks {
        let longer = KVVec::from_elem(None, locks.next_power_of_two(), GFP_KERNEL)?;
        let shorter = partition.lock().semaphores.grow(longer);
        drop(shorter);
    }
    Ok(())
}

impl Partitions {
    pub(crate) fn new() -> impl Init<Self, Error> {
        kernel::try_init!(Self {
            all: {
                let mut all = KVec::with_capacity(cpu::limit(), GFP_KERNEL)?;
                for cpu in 0..cpu::limit() {
                    all.push(KBox::pin_init(PerCpu::new(cpu), GFP_KERNEL)?, GFP_KERNEL)?;
                }
                all
            },
        })
    }

    /// Chooses what runs next on `cpu`. The flag says whether that begins a slice for Linux.
    #[inline(always)]
    pub(crate) fn pick<R>(
        &self,
        off: InterruptsOff<'_>,
        cpu: usize,
        rivals: Rivals,
        task_of: impl FnOnce(&Thread) -> R,
    ) -> (Pick<R>, bool) {
        let per_cpu = &self.all[cpu];
        let mut partition = per_cpu.partition.0.lock_nested(off);
        if let Some(thread) = partition.pick_fast(rivals) {
            return (Pick::Own(task_of(thread)), false);
        }
        let (pick, slice) = partition.pick(rivals);
        if slice {
            per_cpu.slice_timer.start(0);
        }
        let pick = match pick {
            Pick::Own(slot) => partition
                .thread(slot)
                .map(task_of)
                .map_or(Pick::Linux, Pick::Own),
            Pick::Guest => Pick::Guest,
            Pick::Linux => Pick::Linux,
        };
        (pick, slice)
    }
}

impl PerCpu {
    fn new(cpu: usize) -> impl PinInit<Self, Error> {
        try_pin_init!(&this in Self {
            // SAFETY: The timer is a field of `this`, and its handler uses only later fields.
            slice_timer <- unsafe { Timer::new(this, Self::on_slice_timer) },
            // SAFETY: As above.
            slice_report <- unsafe { Work::new(this, Self::report_slice) },
            partition: CacheLine(spinlock!("frap_partition", Partition::new(cpu)?)),
            cpu,
        })
    }

    /// Fires as a slice begins, where no run-queue lock is held, and again as it ends.
    fn on_slice_timer(&self) {
        let mut partition = self.partition.0.lock();
        match partition.starvation.slice_ends() {
            Some(end) if end <= cpu::now() => {
                partition.starvation.reset();
                drop(partition);
                plugin::reconsider(self.cpu);
            }
            end => {
                drop(partition);
                end.inspect(|&end| self.slice_timer.start(end));
                self.slice_report.queue();
            }
        }
    }

    fn report_slice(&self) {
        let limit_ms = self.partition.0.lock().starvation.limit() / 1_000_000;
        pr_notice!(
            "real-time tasks kept Linux off CPU {} for {limit_ms} ms, so it got a slice\n",
            self.cpu
        );
    }
}

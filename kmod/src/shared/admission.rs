// SPDX-License-Identifier: GPL-2.0

//! Which threads may become real-time on each processor, and how many have.

use crate::sys::cpu;
use crate::sys::memory::Global;
use crate::sys::spinlock::{spinlock, InterruptsOff, SpinLock};
use core::num::NonZeroU64;
use kernel::prelude::*;

pub(crate) static ADMISSION: Global<Admission> = Global::new();

pub(crate) struct Admission {
    inner: SpinLock<Inner>,
}

/// # Invariants
///
/// - `migrated` is at most the sum of the processors' `threads`.
/// - The threads of a leased processor are all members of the system that has the lease.
/// - `active` changes only while no processor has a thread or a lease.
struct Inner {
    active: bool,
    leases_made: u64,
    /// How many threads are counted twice, since they have migrated from their own processor.
    migrated: usize,
    processors: KVec<CpuUsage>,
}

#[derive(Clone, Copy, Default)]
struct CpuUsage {
    threads: usize,
    leased_to: Option<NonZeroU64>,
}

/// A system's sole use of some processors, which ends when this is dropped.
pub(crate) struct Lease(NonZeroU64);

impl Admission {
    pub(crate) fn new() -> impl Init<Self, Error> {
        kernel::try_init!(Self {
            inner: spinlock!(
                "frap_admission",
                Inner {
                    active: false,
                    leases_made: 0,
                    migrated: 0,
                    processors: KVec::from_elem(CpuUsage::default(), cpu::limit(), GFP_KERNEL)?,
                }
            ),
        })
    }

    /// Whether P-FP is the active plugin.
    pub(crate) fn is_active(&self) -> bool {
        self.inner.lock().active
    }

    pub(crate) fn set_active(&self, active: bool) -> Result {
        let mut inner = self.inner.lock();
        let in_use = |usage: &CpuUsage| usage.threads > 0 || usage.leased_to.is_some();
        if inner.processors.iter().any(in_use) {
            return Err(EBUSY);
        }
        inner.active = active;
        Ok(())
    }

    pub(crate) fn threads(&self) -> usize {
        let inner = self.inner.lock();
        let slots: usize = inner.processors.iter().map(|usage| usage.threads).sum();
        slots - inner.migrated
    }

    /// How many processors belong to a system.
    pub(crate) fn leased_processors(&self) -> usize {
        let inner = self.inner.lock();
        let leased = inner
            .processors
            .iter()
            .filter(|usage| usage.leased_to.is_some());
        leased.count()
    }

    /// Whether `cpu` belongs to a system.
    pub(crate) fn is_leased(&self, cpu: usize) -> bool {
        let inner = self.inner.lock();
        (inner.processors.get(cpu)).is_some_and(|usage| usage.leased_to.is_some())
    }

    /// A lease of no processors yet.
    pub(crate) fn lease(&self) -> Lease {
        let mut inner = self.inner.lock();
        inner.leases_made += 1;
        Lease(NonZeroU64::MIN.saturating_add(inner.leases_made))
    }

    /// Counts one more real-time thread on `cpu`, until [`Admission::leave`]. `lease` is that of the
    /// thread's system, and must be the processor's too.
    pub(crate) fn enter(
        &self,
        off: InterruptsOff<'_>,
        cpu: usize,
        lease: Option<&Lease>,
    ) -> Result {
        self.inner.lock_nested(off).enter(cpu, lease)
    }

    pub(crate) fn leave(&self, off: InterruptsOff<'_>, cpu: usize) {
        self.inner.lock_nested(off).processors[cpu].threads -= 1;
    }

    /// Like [`Admission::enter`], for a thread of another processor, until [`Admission::leave_remote`].
    pub(crate) fn enter_remote(
        &self,
        off: InterruptsOff<'_>,
        cpu: usize,
        lease: Option<&Lease>,
    ) -> Result {
        let mut inner = self.inner.lock_nested(off);
        inner.enter(cpu, lease).inspect(|()| inner.migrated += 1)
    }

    pub(crate) fn leave_remote(&self, off: InterruptsOff<'_>, cpu: usize) {
        let mut inner = self.inner.lock_nested(off);
        inner.processors[cpu].threads -= 1;
        inner.migrated -= 1;
    }
}

impl Inner {
    fn enter(&mut self, cpu: usize, lease: Option<&Lease>) -> Result {
        let processor = self.processors.get_mut(cpu).filter(|_| self.active);
        let processor = processor.ok_or(EINVAL)?;
        if processor.leased_to != lease.map(|lease| lease.0) {
            return Err(EACCES);
        }
        processor.threads += 1;
        Ok(())
    }
}

impl Lease {
    /// A number that no other lease has.
    pub(crate) fn number(&self) -> u64 {
        self.0.get()
    }

    pub(crate) fn covers(&self, cpu: usize) -> bool {
        let inner = ADMISSION.inner.lock();
        (inner.processors.get(cpu)).is_some_and(|usage| usage.leased_to == Some(self.0))
    }

    /// Adds a processor. `EBUSY` if another system has it, or it has real-time threads of none.
    pub(crate) fn extend(&self, cpu: usize) -> Result {
        let mut inner = ADMISSION.inner.lock();
        let processor = inner.processors.get_mut(cpu).ok_or(EINVAL)?;
        if processor.threads > 0 || processor.leased_to.is_some_and(|other| other != self.0) {
            return Err(EBUSY);
        }
        processor.leased_to = Some(self.0);
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        for processor in &mut ADMISSION.inner.lock().processors {
            processor.leased_to = processor.leased_to.filter(|&lease| lease != self.0);
        }
    }
}

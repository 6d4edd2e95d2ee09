// SPDX-License-Identifier: GPL-2.0

//! Which threads may become real-time on each processor, and how many have.

use crate::sys::cpu;
use crate::sys::memory::Global;
use crate::sys::spinlock::{spinlock, InterruptsOff, SpinLock};
use core::num::NonZeroU64;
use kernel::prelude::*;

pub(crate) static ADMISSION: Global<Admission> = Global::new();

pub(crate) struct Admission {
    state: SpinLock<State>,
}

/// # Invariants
///
/// - `visitors` is at most the sum of the processors' `threads`.
/// - The threads of a leased processor are all members of the system that has the lease.
/// - `active` changes only while no processor has a thread or a lease.
struct State {
    active: bool,
    leases_made: u64,
    /// How many threads are counted twice, since they are away from their own processor.
    visitors: usize,
    processors: KVec<Processor>,
}

#[derive(Clone, Copy, Default)]
struct Processor {
    threads: usize,
    leased_to: Option<NonZeroU64>,
}

/// A system's sole use of some processors, which ends when this is dropped.
pub(crate) struct Lease(NonZeroU64);

impl Admission {
    pub(crate) fn new() -> impl Init<Self, Error> {
        kernel::try_init!(Self {
            state: spinlock!(
                "frap_admission",
                State {
                    active: false,
                    leases_made: 0,
                    visitors: 0,
                    processors: KVec::from_elem(Processor::default(), cpu::limit(), GFP_KERNEL)?,
                }
            ),
        })
    }

    /// Whether P-FP is the active plugin.
    pub(crate) fn is_active(&self) -> bool {
        self.state.lock().active
    }

    pub(crate) fn set_active(&self, active: bool) -> Result {
        let mut state = self.state.lock();
        let in_use = |it: &Processor| it.threads > 0 || it.leased_to.is_some();
        if state.processors.iter().any(in_use) {
            return Err(EBUSY);
        }
        state.active = active;
        Ok(())
    }

    pub(crate) fn threads(&self) -> usize {
        let state = self.state.lock();
        let seats: usize = state.processors.iter().map(|it| it.threads).sum();
        seats - state.visitors
    }

    /// How many processors belong to a system.
    pub(crate) fn leased_processors(&self) -> usize {
        let state = self.state.lock();
        let leased = state.processors.iter().filter(|it| it.leased_to.is_some());
        leased.count()
    }

    /// A lease of no processors yet.
    pub(crate) fn lease(&self) -> Lease {
        let mut state = self.state.lock();
        state.leases_made += 1;
        Lease(NonZeroU64::MIN.saturating_add(state.leases_made))
    }

    /// Counts one more real-time thread on `cpu`, until [`Admission::leave`]. `lease` is that of the
    /// thread's system, and must be the processor's too.
    pub(crate) fn enter(
        &self,
        off: InterruptsOff<'_>,
        cpu: usize,
        lease: Option<&Lease>,
    ) -> Result {
        self.state.lock_nested(off).enter(cpu, lease)
    }

    pub(crate) fn leave(&self, off: InterruptsOff<'_>, cpu: usize) {
        self.state.lock_nested(off).processors[cpu].threads -= 1;
    }

    /// Like [`Admission::enter`], for a thread of another processor, until [`Admission::end_visit`].
    pub(crate) fn visit(
        &self,
        off: InterruptsOff<'_>,
        cpu: usize,
        lease: Option<&Lease>,
    ) -> Result {
        let mut state = self.state.lock_nested(off);
        state.enter(cpu, lease).inspect(|()| state.visitors += 1)
    }

    pub(crate) fn end_visit(&self, off: InterruptsOff<'_>, cpu: usize) {
        let mut state = self.state.lock_nested(off);
        state.processors[cpu].threads -= 1;
        state.visitors -= 1;
    }
}

impl State {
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
    /// Adds a processor. `EBUSY` if another system has it, or it has real-time threads of none.
    pub(crate) fn extend(&self, cpu: usize) -> Result {
        let mut state = ADMISSION.state.lock();
        let processor = state.processors.get_mut(cpu).ok_or(EINVAL)?;
        if processor.threads > 0 || processor.leased_to.is_some_and(|other| other != self.0) {
            return Err(EBUSY);
        }
        processor.leased_to = Some(self.0);
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        for processor in &mut ADMISSION.state.lock().processors {
            processor.leased_to = processor.leased_to.filter(|&lease| lease != self.0);
        }
    }
}

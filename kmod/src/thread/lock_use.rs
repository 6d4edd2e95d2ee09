// SPDX-License-Identifier: GPL-2.0

//! The locks that a thread waits for or holds.

use crate::protocol::semaphore::{HeldLocks, Protocol};
use crate::protocol::Rank;

/// How a call names a lock.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LockName {
    Descriptor(u32),
    OfSystem(u32),
}

/// A thread uses one spin lock at a time.
#[derive(Default)]
pub(super) enum SpinLockUse {
    /// As far as the kernel knows. It may have taken a lock in user space.
    #[default]
    None,
    /// It is in the lock's queue, spinning or asleep.
    Waiting(LockName),
    Holding(Hold),
}

/// A critical section under a spin lock. All of this ends with the unlock.
pub(crate) struct Hold {
    name: LockName,
    /// What the watchdog has counted, apart from a suspension that still lasts.
    counted_ns: u64,
    /// When the holder began to sleep, or left the policy.
    suspended_since: Option<u64>,
    /// Under MrsP, the holder is non-preemptive until this time, since it has migrated.
    non_preemptive_until: Option<u64>,
}

impl Hold {
    #[inline(always)]
    pub(super) fn new(name: LockName) -> Self {
        Self {
            name,
            counted_ns: 0,
            suspended_since: None,
            non_preemptive_until: None,
        }
    }

    #[inline(always)]
    pub(crate) fn name(&self) -> LockName {
        self.name
    }

    pub(crate) fn counted_ns(&self) -> u64 {
        self.counted_ns
    }

    pub(crate) fn count(&mut self, ns: u64) {
        self.counted_ns += ns;
    }

    pub(crate) fn reset_count(&mut self) {
        self.counted_ns = 0;
    }

    #[inline(always)]
    pub(crate) fn is_suspended(&self) -> bool {
        self.suspended_since.is_some()
    }

    /// Times a suspension from `now`. Any earlier part of it that has not been counted never is.
    pub(crate) fn suspend(&mut self, now: u64) {
        self.suspended_since = Some(now);
    }

    /// Counts the suspension so far, if there is one.
    pub(crate) fn count_suspension(&mut self, now: u64) {
        if let Some(since) = &mut self.suspended_since {
            self.counted_ns += now.saturating_sub(core::mem::replace(since, now));
        }
    }

    pub(crate) fn resume(&mut self, now: u64) {
        self.count_suspension(now);
        self.suspended_since = None;
    }

    pub(crate) fn non_preemptive_until(&self) -> Option<u64> {
        self.non_preemptive_until
    }

    pub(crate) fn begin_non_preemptive(&mut self, until: u64) {
        self.non_preemptive_until = Some(until);
    }

    /// Returns whether the holder was non-preemptive.
    pub(crate) fn end_non_preemptive(&mut self) -> bool {
        self.non_preemptive_until.take().is_some()
    }
}

/// A thread's use of LITMUS^RT's own locks.
///
/// # Invariants
///
/// - `request` and `boost` are `None` unless the thread is real-time.
/// - `boost` is also what the partition that the thread is in says of it.
/// - `boost` and `vspin_cpu` last from a request until its unlock, or until it has been undone.
#[derive(Default)]
pub(crate) struct SemaphoreUse {
    held: HeldLocks,
    /// The descriptor of the lock for which it is asking.
    request: Option<u32>,
    boost: Option<Rank>,
    /// The processor whose one request under MPCP_VS is this thread's.
    vspin_cpu: Option<usize>,
}

impl SemaphoreUse {
    #[inline(always)]
    pub(crate) fn held(&self) -> &HeldLocks {
        &self.held
    }

    pub(crate) fn request(&self) -> Option<u32> {
        self.request
    }

    pub(crate) fn boost(&self) -> Option<Rank> {
        self.boost
    }

    pub(crate) fn begin_request(&mut self, descriptor: u32) {
        self.request = Some(descriptor);
    }

    /// The request has got a lock of this protocol.
    pub(crate) fn acquire(&mut self, protocol: Protocol) {
        self.request = None;
        self.held.add(protocol);
    }

    /// Ends any request without the lock, and returns its descriptor.
    pub(crate) fn cancel_request(&mut self) -> Option<u32> {
        self.request.take()
    }

    pub(crate) fn release(&mut self) {
        self.held.remove();
    }

    pub(crate) fn set_boost(&mut self, boost: Option<Rank>) {
        self.boost = boost;
    }

    pub(crate) fn enter_vspin(&mut self, cpu: usize) {
        self.vspin_cpu = Some(cpu);
    }

    /// Returns the processor that can now take another request, if any.
    pub(crate) fn exit_vspin(&mut self) -> Option<usize> {
        self.vspin_cpu.take()
    }
}

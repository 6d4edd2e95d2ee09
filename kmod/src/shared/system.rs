// SPDX-License-Identifier: GPL-2.0

//! A system: its tasks, its locks and its processors. It lives as long as any of its members.

use super::{admission::Lease, lock::Lock, task::SystemTask};
use crate::protocol::{Journal, Record};
use crate::sys::{cpu, page::SharedArea};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// # Invariants
///
/// - A lock's id is its index in `locks`, and every use of a task names one of them.
/// - `lease` covers the processor of each task.
/// - `origin` changes once.
pub(crate) struct System {
    pub(crate) tasks: KVVec<SystemTask>,
    pub(crate) locks: KVVec<Arc<Lock>>,
    /// What its maker left for the members. The kernel does not look inside.
    pub(crate) notes: KVVec<u8>,
    pub(crate) journal: Option<SharedArea>,
    pub(crate) limits: Limits,
    /// From the first task's beginning to the origin.
    pub(crate) lead: u64,
    /// The time from which offsets and periods count; 0 until a task has begun.
    pub(crate) origin: AtomicU64,
    pub(crate) lease: Lease,
    /// The id of the thread with which the members end, or 0.
    pub(crate) supervisor: AtomicU32,
    /// Whether that thread has exited.
    pub(crate) has_ended: AtomicBool,
}

/// What a system needs of the machine's limits, in nanoseconds. The larger value applies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    pub(crate) watchdog: u64,
    pub(crate) starvation: u64,
}

impl System {
    /// The origin, which the first caller fixes.
    pub(crate) fn fix_origin(&self, now: u64) -> u64 {
        let proposed = now.saturating_add(self.lead);
        let fixed = self.origin.compare_exchange(0, proposed, Relaxed, Relaxed);
        fixed.err().unwrap_or(proposed)
    }

    pub(crate) fn journal(&self) -> Option<Journal<'_>> {
        Journal::new(self.journal.as_ref()?.words())
    }

    /// Adds a record to the journal, if there is one.
    #[inline(never)]
    pub(crate) fn record(&self, task: u16, cpu: u32, kind: u32, argument: u64, interrupted: u64) {
        if let Some(journal) = self.journal() {
            journal.write(&Record {
                time: cpu::now(),
                argument,
                interrupted: interrupted as u32,
                task,
                cpu: cpu as u8,
                kind: kind as u8,
            });
        }
    }
}

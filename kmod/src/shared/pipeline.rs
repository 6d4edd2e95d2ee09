// SPDX-License-Identifier: GPL-2.0

//! A task's place among those that release one another.
//!
//! A predecessor only counts its jobs, and each successor counts how many of those it has followed.
//! So no release is lost however late a successor is, and nothing is allocated for it.

use crate::sys::spinlock::{spinlock, SpinLock};
use kernel::{prelude::*, task::Task, types::ARef};

/// # Invariants
///
/// `after` and `successors` are indices of tasks of the same system, and neither changes once that
/// is shared.
pub(crate) struct Stage {
    pub(crate) after: Option<u16>,
    /// In the order in which they are to be woken.
    pub(crate) successors: KVec<u16>,
    pub(crate) last_trigger: SpinLock<Trigger>,
    /// The task's thread, while it waits for a trigger. No other sleep of it may be cut short.
    pub(crate) waiter: SpinLock<Option<ARef<Task>>>,
}

/// A job's release of its successors.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trigger {
    /// From 1, over all the threads that have been the task.
    pub(crate) number: u64,
    /// When the job was due.
    pub(crate) due: u64,
}

impl Stage {
    pub(super) fn new(after: Option<u16>) -> Self {
        Self {
            after,
            successors: KVec::new(),
            last_trigger: spinlock!("frap_trigger", Trigger::default()),
            waiter: spinlock!("frap_waiter", None),
        }
    }
}

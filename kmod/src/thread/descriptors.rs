// SPDX-License-Identifier: GPL-2.0

//! A thread's open locks.

use crate::protocol::Access;
use crate::shared::{Lock, Semaphore};
use crate::uapi;
use kernel::{prelude::*, sync::Arc};

const LIMIT: usize = uapi::LITMUS_MAX_DESCRIPTORS as usize;

/// # Invariants
///
/// `open` is empty or has `LIMIT` entries, so that an open never allocates under the thread's lock.
pub(crate) struct Descriptors {
    /// On the heap, and made by the first open, as most threads never open a lock.
    open: KVec<Option<Descriptor>>,
}

pub(crate) enum Descriptor {
    Spin(SpinDescriptor),
    Semaphore(SemaphoreDescriptor),
}

pub(crate) struct SemaphoreDescriptor {
    pub(crate) semaphore: Arc<Semaphore>,
    /// The identity of the file by which it was opened.
    pub(crate) namespace: usize,
}

pub(crate) struct SpinDescriptor {
    pub(crate) lock: Arc<Lock>,
    /// The identity of the file by which it was opened.
    pub(crate) namespace: usize,
    /// Whether a signal's handler ends a wait for the lock.
    pub(crate) interruptible: bool,
    /// The global table's answer, which holds until the thread's parameters change.
    pub(crate) access: Option<Access>,
}

impl Default for Descriptors {
    fn default() -> Self {
        Self { open: KVec::new() }
    }
}

impl Descriptors {
    /// An empty table with all its entries. This allocates.
    pub(crate) fn allocate() -> Result<Self> {
        let mut open = KVec::with_capacity(LIMIT, GFP_KERNEL_ACCOUNT)?;
        (0..LIMIT).try_for_each(|_| open.push(None, GFP_KERNEL_ACCOUNT))?;
        Ok(Self { open })
    }

    pub(crate) fn is_allocated(&self) -> bool {
        !self.open.is_empty()
    }

    pub(crate) fn any_is_open(&self) -> bool {
        self.open.iter().any(Option::is_some)
    }

    #[inline(always)]
    pub(crate) fn spin_lock(&self, descriptor: u32) -> Option<&SpinDescriptor> {
        match self.open.get(descriptor as usize)? {
            Some(Descriptor::Spin(descriptor)) => Some(descriptor),
            Some(Descriptor::Semaphore(_)) | None => None,
        }
    }

    #[inline(always)]
    pub(crate) fn semaphore(&self, descriptor: u32) -> Option<&Arc<Semaphore>> {
        match self.open.get(descriptor as usize)? {
            Some(Descriptor::Semaphore(descriptor)) => Some(&descriptor.semaphore),
            Some(Descriptor::Spin(_)) | None => None,
        }
    }

    /// The lowest number that is free.
    pub(crate) fn free_entry(&mut self) -> Result<(usize, &mut Option<Descriptor>)> {
        let mut entries = self.open.iter_mut().enumerate();
        entries.find(|(_, entry)| entry.is_none()).ok_or(ENOMEM)
    }

    pub(crate) fn take(&mut self, descriptor: u32) -> Option<Descriptor> {
        self.open.get_mut(descriptor as usize)?.take()
    }

    /// How the global table lets a task with these parameters use an open descriptor's lock.
    #[inline(always)]
    pub(super) fn access(
        &mut self,
        descriptor: u32,
        params: &uapi::litmus_task_params,
    ) -> Result<Access> {
        let Some(Some(Descriptor::Spin(entry))) = self.open.get_mut(descriptor as usize) else {
            return Err(EINVAL);
        };
        match entry.access {
            Some(access) => Ok(access),
            None => Ok(*entry.access.insert(entry.lock.access(params)?)),
        }
    }

    pub(super) fn forget_accesses(&mut self) {
        for entry in self.open.iter_mut().flatten() {
            if let Descriptor::Spin(entry) = entry {
                entry.access = None;
            }
        }
    }
}

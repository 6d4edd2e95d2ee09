// SPDX-License-Identifier: GPL-2.0

//! A thread's open locks, and the one that it waits for or holds.

use crate::protocol::Access;
use crate::shared::Lock;
use crate::uapi;
use kernel::{prelude::*, sync::Arc};

const LIMIT: usize = uapi::LITMUS_MAX_DESCRIPTORS as usize;

#[derive(Clone, Copy)]
pub(crate) struct Engagement {
    pub(crate) descriptor: u32,
    pub(crate) holding: bool,
}

/// Only the thread itself opens and closes, so an engaged descriptor stays open.
pub(crate) struct Descriptors {
    pub(crate) open: [Option<Arc<Lock>>; LIMIT],
    /// The table's answers so far, which hold until the thread's parameters change.
    accesses: [Option<Access>; LIMIT],
    pub(crate) engagement: Option<Engagement>,
}

impl Default for Descriptors {
    fn default() -> Self {
        Self {
            open: [const { None }; LIMIT],
            accesses: [None; LIMIT],
            engagement: None,
        }
    }
}

impl Descriptors {
    pub(crate) fn get(&self, descriptor: u32) -> Result<&Lock> {
        let entry = self.open.get(descriptor as usize);
        entry.and_then(Option::as_deref).ok_or(EINVAL)
    }

    /// How a task with these parameters uses an open descriptor's lock.
    #[inline]
    pub(crate) fn access(
        &mut self,
        descriptor: u32,
        params: &uapi::litmus_task_params,
    ) -> Result<Access> {
        if let Some(Some(access)) = self.accesses.get(descriptor as usize) {
            return Ok(*access);
        }
        let access = self.get(descriptor)?.access(params)?;
        self.accesses[descriptor as usize] = Some(access);
        Ok(access)
    }

    pub(crate) fn forget_accesses(&mut self) {
        self.accesses.fill(None);
    }

    pub(crate) fn is_holding(&self) -> bool {
        self.engagement.is_some_and(|engagement| engagement.holding)
    }

    /// Whether the thread holds this descriptor's lock, by whichever descriptor it took it.
    pub(crate) fn holds(&self, descriptor: u32) -> bool {
        let same_lock = |other| matches!((self.get(other), self.get(descriptor)), (Ok(a), Ok(b)) if core::ptr::eq(a, b));
        self.engagement.is_some_and(|it| {
            it.holding && (it.descriptor == descriptor || same_lock(it.descriptor))
        })
    }

    pub(crate) fn held(&self) -> Option<&Lock> {
        self.engaged(true)
    }

    pub(crate) fn awaited(&self) -> Option<&Lock> {
        self.engaged(false)
    }

    fn engaged(&self, holding: bool) -> Option<&Lock> {
        let engagement = self.engagement.filter(|it| it.holding == holding)?;
        self.get(engagement.descriptor).ok()
    }
}

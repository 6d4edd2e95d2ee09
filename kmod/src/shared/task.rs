// SPDX-License-Identifier: GPL-2.0

//! One task of a system, to which one thread at a time may be bound.

use super::pipeline::Stage;
use crate::protocol::{word, Access};
use crate::uapi;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicU8};
use kernel::prelude::*;

/// # Invariants
///
/// `uses` is sorted by lock id, and does not change once the system is shared.
pub(crate) struct SystemTask {
    pub(crate) params: uapi::litmus_task_params,
    /// An ordinary thread, which is real-time only while it waits for a lock or holds one.
    pub(crate) background: bool,
    /// Whether a thread must ask for it by name.
    pub(crate) named_only: bool,
    pub(crate) uses: KVec<(u32, Access)>,
    pub(crate) stage: Stage,
    /// The token of the thread that is bound to it, or 0.
    token: AtomicU32,
    generation: AtomicU32,
    run_state: AtomicU8,
    ticks: AtomicU32,
}

/// What a task's thread is doing, for a waiter that finds its token in a lock's word.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(crate) enum RunState {
    /// Any lock that it took in user space was adopted before it lost its processor.
    NotRunning,
    Running,
    /// It is outside the real-time policy, and may hold a lock of which the kernel does not know.
    NotRealTime,
}

impl SystemTask {
    pub(crate) fn new(params: uapi::litmus_task_params, flags: u32, after: Option<u16>) -> Self {
        Self {
            params,
            background: flags & uapi::FRAP_TASK_BACKGROUND != 0,
            named_only: flags & (uapi::FRAP_TASK_BACKGROUND | uapi::FRAP_TASK_NAMED_ONLY) != 0,
            uses: KVec::new(),
            stage: Stage::new(after),
            token: AtomicU32::new(0),
            generation: AtomicU32::new(0),
            run_state: AtomicU8::new(RunState::NotRunning as u8),
            ticks: AtomicU32::new(0),
        }
    }

    /// How the task uses a lock, if the system lists that.
    #[inline(always)]
    pub(crate) fn access(&self, lock: u32) -> Option<Access> {
        let place = self.uses.binary_search_by_key(&lock, |used| used.0).ok()?;
        self.uses.get(place).map(|used| used.1)
    }

    /// Binds a thread to the task, which is number `index`, if it has none. Returns that thread's
    /// token.
    pub(crate) fn bind(&self, index: u16) -> Option<u32> {
        let token = word::token(index, self.generation.fetch_add(1, Relaxed));
        let taken = self.token.compare_exchange(0, token, Acquire, Relaxed);
        taken.is_ok().then_some(token)
    }

    pub(crate) fn unbind(&self) {
        self.set_run_state(RunState::NotRunning);
        self.token.store(0, Release);
    }

    pub(crate) fn is_bound_to(&self, token: u32) -> bool {
        token != 0 && self.token.load(Relaxed) == token
    }

    #[inline(always)]
    pub(crate) fn set_run_state(&self, run_state: RunState) {
        self.run_state.store(run_state as u8, Release);
    }

    pub(crate) fn is(&self, run_state: RunState) -> bool {
        self.run_state.load(Acquire) == run_state as u8
    }

    /// How many ticks have looked for a lock that the thread took in user space.
    pub(crate) fn ticks(&self) -> u32 {
        self.ticks.load(Acquire)
    }

    pub(crate) fn count_tick(&self) {
        self.ticks.fetch_add(1, Release);
    }
}

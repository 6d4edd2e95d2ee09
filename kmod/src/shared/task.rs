// SPDX-License-Identifier: GPL-2.0

//! One task of a system, which one thread at a time may play.

use crate::protocol::{word, Access};
use crate::uapi;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicU8};
use kernel::prelude::*;

/// # Invariants
///
/// `uses` is sorted by lock id, and does not change once the system is shared.
pub(crate) struct Role {
    pub(crate) params: uapi::litmus_task_params,
    /// An ordinary thread, which is real-time only while it waits for a lock or holds one.
    pub(crate) background: bool,
    /// Whether a thread must ask for it by name.
    pub(crate) named_only: bool,
    pub(crate) uses: KVec<(u32, Access)>,
    /// The token of the thread that plays it, or 0.
    player: AtomicU32,
    generation: AtomicU32,
    presence: AtomicU8,
    looks: AtomicU32,
}

/// Where a role's thread is, for a waiter that finds its token in a lock's word.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(crate) enum Presence {
    /// Any lock that it took in user space was adopted before it lost its processor.
    Resting,
    Running,
    /// It is outside the real-time policy, and may hold a lock of which the kernel does not know.
    Outside,
}

impl Role {
    pub(crate) fn new(params: uapi::litmus_task_params, flags: u32) -> Self {
        Self {
            params,
            background: flags & uapi::FRAP_TASK_BACKGROUND != 0,
            named_only: flags & (uapi::FRAP_TASK_BACKGROUND | uapi::FRAP_TASK_NAMED_ONLY) != 0,
            uses: KVec::new(),
            player: AtomicU32::new(0),
            generation: AtomicU32::new(0),
            presence: AtomicU8::new(Presence::Resting as u8),
            looks: AtomicU32::new(0),
        }
    }

    /// How the task uses a lock, if the system lists that.
    #[inline(always)]
    pub(crate) fn access(&self, lock: u32) -> Option<Access> {
        let place = self.uses.binary_search_by_key(&lock, |used| used.0).ok()?;
        self.uses.get(place).map(|used| used.1)
    }

    /// Takes the role, which is number `index`, if it is vacant. Returns the new player's token.
    pub(crate) fn occupy(&self, index: u16) -> Option<u32> {
        let token = word::token(index, self.generation.fetch_add(1, Relaxed));
        let taken = self.player.compare_exchange(0, token, Acquire, Relaxed);
        taken.is_ok().then_some(token)
    }

    pub(crate) fn vacate(&self) {
        self.set_presence(Presence::Resting);
        self.player.store(0, Release);
    }

    pub(crate) fn is_played_by(&self, token: u32) -> bool {
        token != 0 && self.player.load(Relaxed) == token
    }

    #[inline(always)]
    pub(crate) fn set_presence(&self, presence: Presence) {
        self.presence.store(presence as u8, Release);
    }

    pub(crate) fn is(&self, presence: Presence) -> bool {
        self.presence.load(Acquire) == presence as u8
    }

    /// How many ticks have looked for a lock that the thread took in user space.
    pub(crate) fn looks(&self) -> u32 {
        self.looks.load(Acquire)
    }

    pub(crate) fn count_look(&self) {
        self.looks.fetch_add(1, Release);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Gives Linux a slice of a processor that real-time tasks have kept to themselves for too long.
//!
//! Linux needs some time on every processor: other processors wait for work that is bound to this
//! one. A system that keeps to its file never meets the limit, since loading it raises the limit.

use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// How long Linux may be kept waiting. 0 means for ever.
pub(crate) static LIMIT_MS: AtomicU32 = AtomicU32::new(1000);
pub(crate) static SLICES: AtomicU64 = AtomicU64::new(0);

/// A slice is this share of the limit, as with Linux's own throttling of real-time tasks.
const SHARE: u64 = 20;
const SHORTEST_SLICE_NS: u64 = 1_000_000;
const LONGEST_SLICE_NS: u64 = 50_000_000;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Level {
    #[default]
    None,
    /// Linux runs as soon as no section is under way.
    Starved,
    /// Linux runs now, since a section has outlasted a second limit.
    Critical,
}

/// How long Linux has been kept off one processor.
///
/// # Invariants
///
/// `level` and `slice_ends` are `None` unless `waiting_since` is `Some`.
#[derive(Default)]
pub(super) struct Starvation {
    /// The least limit that the processor's system needs.
    pub(super) min_limit: u64,
    pub(super) level: Level,
    waiting_since: Option<u64>,
    slice_ends: Option<u64>,
}

impl Starvation {
    pub(super) fn limit(&self) -> u64 {
        match u64::from(LIMIT_MS.load(Relaxed)) {
            0 => u64::MAX,
            limit => self.min_limit.max(limit * 1_000_000),
        }
    }

    /// One of Linux's tasks is kept waiting at this time.
    pub(super) fn account(&mut self, now: u64) {
        let waited = now.saturating_sub(*self.waiting_since.get_or_insert(now));
        self.level = match waited / self.limit() {
            0 => Level::None,
            1 => Level::Starved,
            _ => Level::Critical,
        };
    }

    /// Linux has run, or has nothing to run.
    #[inline(always)]
    pub(super) fn reset(&mut self) {
        (self.level, self.waiting_since, self.slice_ends) = (Level::None, None, None);
    }

    /// Begins a slice, unless one is under way. Returns whether it did.
    pub(super) fn begin_slice(&mut self, now: u64) -> bool {
        let begins = self.slice_ends.is_none();
        if begins {
            let length = (self.limit() / SHARE).clamp(SHORTEST_SLICE_NS, LONGEST_SLICE_NS);
            self.slice_ends = Some(now + length);
            SLICES.fetch_add(1, Relaxed);
        }
        begins
    }

    pub(super) fn slice_ends(&self) -> Option<u64> {
        self.slice_ends
    }
}

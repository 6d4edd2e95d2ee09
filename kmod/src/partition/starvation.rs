// SPDX-License-Identifier: GPL-2.0

//! Gives Linux a slice of a processor that real-time tasks have kept to themselves for too long.
//!
//! Linux needs some time on every processor: other processors wait for work that is bound to this
//! one. A system that keeps to its file never meets the limit, since loading it raises the limit.
//!
//! A moment in which no task is ready does not always settle what Linux is owed, or a runaway task
//! could keep it off for ever with the shortest of naps. But a schedulable system may rightly leave
//! Linux less than its share. The two are told apart by what a schedulable system never does: run a
//! job past its deadline, or keep the processor busy for longer than its own limit. A stretch with
//! such an overrun becomes a debt, which only time for Linux pays off. Any other is forgotten at its
//! end.

use crate::sys::cpu;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// How long Linux may be kept waiting. 0 means for ever.
pub(crate) static LIMIT_MS: AtomicU32 = AtomicU32::new(1000);
pub(crate) static SLICES: AtomicU64 = AtomicU64::new(0);

/// A slice is this share of the limit, as with Linux's own throttling of real-time tasks.
const SHARE: u64 = 20;
const SHORTEST_SLICE_NS: u64 = 1_000_000;
const LONGEST_SLICE_NS: u64 = 50_000_000;
/// This much of each pause may go on switching tasks, and so pays off nothing.
const SWITCHING_NS: u64 = 50_000;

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
/// - `level` and `slice_ends` are `None` unless `waiting_since` is `Some`.
/// - `paused_since` is `Some` exactly if `debt` is not 0 and `waiting_since` is `None`.
#[derive(Default)]
pub(super) struct Starvation {
    /// The least limit that the processor's system needs.
    pub(super) min_limit: u64,
    pub(super) level: Level,
    waiting_since: Option<u64>,
    slice_ends: Option<u64>,
    /// Whether a job has run past its deadline in the present stretch.
    has_overrun: bool,
    /// For how long earlier stretches count as having kept Linux waiting.
    debt: u64,
    paused_since: Option<u64>,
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
        if let Some(since) = self.paused_since.take() {
            let given = now.saturating_sub(since).saturating_sub(SWITCHING_NS);
            self.debt = self.debt.saturating_sub(given.saturating_mul(SHARE - 1));
            // Such a nap ends no overrun, although a sporadic task wakes from it with a new deadline.
            self.has_overrun |= given == 0;
        }
        let waited = self.debt + now.saturating_sub(*self.waiting_since.get_or_insert(now));
        self.level = match waited / self.limit() {
            0 => Level::None,
            1 => Level::Starved,
            _ => Level::Critical,
        };
    }

    pub(super) fn note_overrun(&mut self) {
        self.has_overrun = true;
    }

    /// Whether Linux is due a slice, or may be once its wait has been [accounted](Self::account).
    #[inline(always)]
    pub(super) fn has_claim(&self) -> bool {
        self.level != Level::None || self.is_paused()
    }

    /// Whether Linux has been given the processor to pay off a debt.
    #[inline(always)]
    pub(super) fn is_paused(&self) -> bool {
        self.paused_since.is_some()
    }

    /// The real-time tasks leave the processor to Linux, for a time that is not yet known.
    #[inline(always)]
    pub(super) fn pause(&mut self) {
        if let Some(since) = self.waiting_since.take() {
            self.end_stretch(since);
        }
        self.has_overrun = false;
    }

    #[inline(never)]
    fn end_stretch(&mut self, since: u64) {
        let now = cpu::now();
        let length = now.saturating_sub(since);
        if self.has_overrun || (1..length).contains(&self.min_limit) {
            self.debt += length;
        }
        (self.level, self.slice_ends) = (Level::None, None);
        self.paused_since = (self.debt != 0).then_some(now);
    }

    /// Linux has had its slice, or has nothing to run.
    #[inline(always)]
    pub(super) fn reset(&mut self) {
        (self.level, self.waiting_since, self.slice_ends) = (Level::None, None, None);
        (self.debt, self.paused_since) = (0, None);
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

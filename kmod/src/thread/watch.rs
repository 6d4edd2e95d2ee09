// SPDX-License-Identifier: GPL-2.0

//! The times by which the watchdog judges a thread.

#[derive(Default)]
pub(crate) struct Watch {
    pub(crate) held_ns: u64,
    pub(crate) in_section_ns: u64,
    /// Whether the kernel has recorded the start of a non-preemptive section, and not its end.
    pub(crate) in_recorded_section: bool,
    /// When a holder began to sleep, or left the policy.
    pub(crate) away_since: Option<u64>,
    /// The thread is to be killed for this offence against this limit.
    pub(crate) sentence: Option<(Offence, u64)>,
}

#[derive(Clone, Copy)]
pub(crate) enum Offence {
    HeldLock,
    StayedNonPreemptive,
}

impl Watch {
    pub(crate) fn end_hold(&mut self) {
        self.held_ns = 0;
        self.away_since = None;
    }

    pub(crate) fn held_ns(&self, now: u64) -> u64 {
        self.held_ns + self.away_since.map_or(0, |since| now.saturating_sub(since))
    }
}

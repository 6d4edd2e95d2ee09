// SPDX-License-Identifier: GPL-2.0

//! What the kernel has seen of the non-preemptive section that a thread marks in its control page.

#[derive(Default)]
pub(crate) struct NpSection {
    /// The length of the ticks in a row that have found the thread in a section.
    counted_ns: u64,
    /// Whether the journal has the start of a section from the kernel, and not its end.
    recorded: bool,
}

impl NpSection {
    pub(crate) fn counted_ns(&self) -> u64 {
        self.counted_ns
    }

    pub(crate) fn count(&mut self, ns: u64) {
        self.counted_ns += ns;
    }

    #[inline(always)]
    pub(crate) fn reset_count(&mut self) {
        self.counted_ns = 0;
    }

    #[inline(always)]
    pub(crate) fn is_recorded(&self) -> bool {
        self.recorded
    }

    pub(crate) fn set_recorded(&mut self, recorded: bool) {
        self.recorded = recorded;
    }
}

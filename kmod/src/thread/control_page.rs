// SPDX-License-Identifier: GPL-2.0

//! The page through which a thread reads its job's times and marks non-preemptive sections.

use crate::sys::page::{Mapping, SharedPage};
use crate::uapi::{litmus_control_page as Layout, LITMUS_PREEMPTION_PENDING as PENDING};
use core::mem::offset_of;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use kernel::prelude::*;

pub(crate) struct ControlPage {
    page: SharedPage,
    mapped: AtomicBool,
}

impl ControlPage {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            page: SharedPage::zeroed()?,
            mapped: AtomicBool::new(false),
        })
    }

    pub(crate) fn map(&self, mapping: Mapping<'_>) -> Result {
        if !self.is_mapped() {
            for word in self.page.words() {
                word.store(0, Relaxed);
            }
        }
        self.page.map(mapping)?;
        self.mapped.store(true, Relaxed);
        Ok(())
    }

    /// Ignores the page until it is mapped again.
    pub(crate) fn forget(&self) {
        self.mapped.store(false, Relaxed);
    }

    pub(crate) fn in_section(&self) -> bool {
        self.is_mapped() && self.page.first_half_word().load(Relaxed) & !PENDING != 0
    }

    /// If the thread is in a non-preemptive section, asks it to yield at the end and returns true.
    pub(crate) fn defer(&self) -> bool {
        // Judged by the value replaced, since the thread may be leaving on another processor.
        self.in_section() && self.page.first_half_word().fetch_or(PENDING, Relaxed) & !PENDING != 0
    }

    pub(crate) fn clear_pending(&self) {
        self.page.first_half_word().fetch_and(!PENDING, Relaxed);
    }

    pub(crate) fn publish_job(&self, number: u32, release: u64, deadline: u64) {
        for (offset, value) in [
            (offset_of!(Layout, deadline), deadline),
            (offset_of!(Layout, release), release),
            (offset_of!(Layout, job_index), number.into()),
        ] {
            self.word(offset).store(value, Relaxed);
        }
    }

    pub(crate) fn count_interrupt(&self) {
        self.word(offset_of!(Layout, irq_count))
            .fetch_add(1, Relaxed);
    }

    /// The cycle count that the thread noted before this call, if it did, and whether an interrupt
    /// has come since.
    pub(crate) fn take_call_start(&self) -> Option<(u64, bool)> {
        let start = self
            .word(offset_of!(Layout, ts_syscall_start))
            .swap(0, Relaxed);
        let before = self.word(offset_of!(Layout, irq_syscall_start));
        let interrupts = self.word(offset_of!(Layout, irq_count));
        (start != 0).then(|| (start, before.load(Relaxed) != interrupts.load(Relaxed)))
    }

    fn is_mapped(&self) -> bool {
        self.mapped.load(Relaxed)
    }

    fn word(&self, offset: usize) -> &AtomicU64 {
        &self.page.words()[offset / 8]
    }
}

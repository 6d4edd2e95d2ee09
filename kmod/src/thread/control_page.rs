// SPDX-License-Identifier: GPL-2.0

//! The page through which a thread reads its job's times, marks non-preemptive sections, and
//! announces the lock that it takes in user space.

use crate::protocol::word;
use crate::sys::page::{Mapping, SharedPage};
use crate::uapi::{frap_thread_page as FrapPage, FRAP_THREAD_PAGE_OFFSET};
use crate::uapi::{litmus_control_page as LitmusPage, LITMUS_PREEMPTION_PENDING as PENDING};
use core::mem::offset_of;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use kernel::prelude::*;

pub(crate) struct ControlPage {
    page: SharedPage,
    mapped: AtomicBool,
    /// Whether the time that interrupts take from the thread is added up.
    times_interrupts: AtomicBool,
    /// When the interrupt that is being timed began, or 0.
    interrupted_at: AtomicU64,
}

impl ControlPage {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            page: SharedPage::zeroed()?,
            mapped: AtomicBool::new(false),
            times_interrupts: AtomicBool::new(false),
            interrupted_at: AtomicU64::new(0),
        })
    }

    pub(crate) fn map(&self, mapping: Mapping<'_>) -> Result {
        if !self.is_mapped() {
            let litmus_words = &self.page.words()[..FRAP_THREAD_PAGE_OFFSET as usize / 8];
            litmus_words.iter().for_each(|word| word.store(0, Relaxed));
        }
        self.page.map_private(mapping)?;
        self.mapped.store(true, Relaxed);
        Ok(())
    }

    /// Ignores the page until it is mapped again.
    pub(crate) fn forget(&self) {
        self.mapped.store(false, Relaxed);
        (self.frap_word(offset_of!(FrapPage, section_is_known))).store(0, Relaxed);
        self.take_next_release();
        word::retract(self.frap_word(offset_of!(FrapPage, announcement)));
    }

    pub(crate) fn in_section(&self) -> bool {
        self.is_mapped() && self.page.first_half_word().load(Relaxed) & !PENDING != 0
    }

    /// If the thread is in a non-preemptive section, asks it to yield at the end and returns true.
    pub(crate) fn delay_preemption(&self) -> bool {
        // Judged by the value replaced, since the thread may be leaving on another processor.
        self.in_section() && self.page.first_half_word().fetch_or(PENDING, Relaxed) & !PENDING != 0
    }

    /// Whether the thread records its section itself, or the section is its whole job.
    pub(crate) fn section_is_known(&self) -> bool {
        self.frap_word(offset_of!(FrapPage, section_is_known))
            .load(Relaxed)
            != 0
    }

    /// When the next job is due, if the thread has said that the sleep which it now begins ends a job.
    pub(crate) fn take_next_release(&self) -> Option<u64> {
        let word = self.frap_word(offset_of!(FrapPage, next_release));
        Some(word.swap(0, Relaxed)).filter(|&due| due != 0)
    }

    pub(crate) fn end_section(&self) {
        self.page.first_half_word().store(0, Relaxed);
    }

    pub(crate) fn clear_pending(&self) {
        self.page.first_half_word().fetch_and(!PENDING, Relaxed);
    }

    pub(crate) fn publish_job(&self, number: u32, release: u64, deadline: u64) {
        for (offset, value) in [
            (offset_of!(LitmusPage, deadline), deadline),
            (offset_of!(LitmusPage, release), release),
            (offset_of!(LitmusPage, job_index), number.into()),
        ] {
            self.word(offset).store(value, Relaxed);
        }
    }

    /// Lets the thread take locks in user space with this token, or with 0 forbids that.
    pub(crate) fn publish_token(&self, token: u32) {
        (self.frap_word(offset_of!(FrapPage, token))).store(token.into(), Relaxed);
    }

    /// The lock that the thread says it may have taken in user space.
    #[inline(always)]
    pub(crate) fn announced(&self) -> Option<u32> {
        word::announced(self.frap_word(offset_of!(FrapPage, announcement)))
    }

    /// A value that stays the same throughout a critical section, and is zero outside one.
    pub(crate) fn announcement(&self) -> u64 {
        self.frap_word(offset_of!(FrapPage, announcement))
            .load(Relaxed)
    }

    /// The claim that the thread would have made on this lock, if it has announced the lock.
    #[inline(always)]
    pub(crate) fn announced_claim(&self, lock: u32) -> Option<word::Claim> {
        let token = self.frap_word(offset_of!(FrapPage, token)).load(Relaxed) as u32;
        word::announced_claim(
            self.frap_word(offset_of!(FrapPage, announcement)),
            lock,
            token,
        )
    }

    pub(crate) fn time_interrupts(&self, on: bool) {
        self.times_interrupts.store(on, Relaxed);
    }

    /// Counts an interrupt, and returns whether it is being timed.
    #[inline(always)]
    pub(crate) fn begin_interrupt(&self, now: impl FnOnce() -> u64) -> bool {
        let count = self.word(offset_of!(LitmusPage, irq_count));
        count.fetch_add(1, Relaxed);
        let timed = self.times_interrupts.load(Relaxed);
        if timed && self.interrupted_at.load(Relaxed) == 0 {
            self.interrupted_at.store(now(), Relaxed);
        }
        timed
    }

    pub(crate) fn end_interrupt(&self, now: u64) {
        if let start @ 1.. = self.interrupted_at.swap(0, Relaxed) {
            let total = self.frap_word(offset_of!(FrapPage, interrupted));
            total.fetch_add(now.saturating_sub(start), Relaxed);
        }
    }

    pub(crate) fn add_descheduled(&self, time: u64) {
        (self.frap_word(offset_of!(FrapPage, descheduled))).fetch_add(time, Relaxed);
    }

    /// How long the timed interrupts have taken so far.
    pub(crate) fn interrupted(&self) -> u64 {
        self.frap_word(offset_of!(FrapPage, interrupted))
            .load(Relaxed)
    }

    /// The cycle count that the thread noted before this call, if it did, and whether an interrupt
    /// has come since.
    pub(crate) fn take_call_start(&self) -> Option<(u64, bool)> {
        let start = self
            .word(offset_of!(LitmusPage, ts_syscall_start))
            .swap(0, Relaxed);
        let before = self.word(offset_of!(LitmusPage, irq_syscall_start));
        let interrupts = self.word(offset_of!(LitmusPage, irq_count));
        (start != 0).then(|| (start, before.load(Relaxed) != interrupts.load(Relaxed)))
    }

    fn is_mapped(&self) -> bool {
        self.mapped.load(Relaxed)
    }

    #[inline(always)]
    fn frap_word(&self, offset: usize) -> &AtomicU64 {
        self.word(FRAP_THREAD_PAGE_OFFSET as usize + offset)
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> &AtomicU64 {
        &self.page.words()[offset / 8]
    }
}

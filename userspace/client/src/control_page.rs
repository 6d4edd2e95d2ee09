//! The page that a thread shares with the kernel.

use frap_uapi::arch::page_size;
use frap_uapi::{Explain, Result, bindings, ioctl};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

/// The calling thread's control page. It is absent in a forked child.
#[derive(Debug)]
pub struct ControlPage(NonNull<bindings::litmus_control_page>);

impl ControlPage {
    /// Maps the calling thread's page.
    pub fn map() -> Result<Self> {
        let page = ioctl::map(0, page_size(), libc::MAP_PRIVATE);
        Ok(Self(page.explain("map the control page", &[])?.cast()))
    }

    /// The page as it is now.
    pub fn read(&self) -> bindings::litmus_control_page {
        // SAFETY: The page stays mapped while `self` lives.
        unsafe { self.0.read_volatile() }
    }

    /// The current job's release, on `CLOCK_MONOTONIC`.
    pub fn release(&self) -> Duration {
        Duration::from_nanos(self.read().release)
    }

    /// Runs `work` without being preempted by other real-time tasks, and with no system call
    /// unless one of them had to wait. A system file allows for such sections with `non_preemptive`.
    pub fn non_preemptive<R>(&self, work: impl FnOnce() -> R) -> R {
        struct Section<'a>(&'a ControlPage);
        impl Drop for Section<'_> {
            fn drop(&mut self) {
                self.0.leave_section();
            }
        }
        self.enter_section();
        let _section = Section(self);
        work()
    }

    pub(crate) fn enter_section(&self) {
        self.section_depth().fetch_add(1, SeqCst);
    }

    /// Does nothing outside a section.
    pub(crate) fn leave_section(&self) {
        if self.depth() > 0
            && self.section_depth().fetch_sub(1, SeqCst) == bindings::LITMUS_PREEMPTION_PENDING | 1
        {
            std::thread::yield_now();
        }
    }

    /// How many sections the thread is in.
    pub(crate) fn depth(&self) -> u32 {
        self.section_depth().load(SeqCst) & !bindings::LITMUS_PREEMPTION_PENDING
    }

    /// For the start and end of a job, where the scheduler has just run or is about to.
    pub(crate) fn set_section_depth(&self, depth: u32) {
        self.section_depth().store(depth, SeqCst);
    }

    fn section_depth(&self) -> &AtomicU32 {
        // SAFETY: The word is mapped and aligned, and the kernel changes it only atomically.
        unsafe { AtomicU32::from_ptr(&raw mut (*self.0.as_ptr()).sched) }
    }

    /// The part of the page that LITMUS^RT does not have.
    pub(crate) fn frap_part(&self) -> *const bindings::frap_thread_page {
        let offset = bindings::FRAP_THREAD_PAGE_OFFSET as usize;
        self.0.as_ptr().wrapping_byte_add(offset).cast()
    }
}

impl Drop for ControlPage {
    fn drop(&mut self) {
        // SAFETY: `map` made this mapping, and nothing borrows it any more.
        unsafe { libc::munmap(self.0.as_ptr().cast(), page_size()) };
    }
}

//! The part of a thread's control page that LITMUS^RT does not have.

use frap_protocol::word::{self, Claim};
use frap_uapi::{bindings, clock};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// `struct frap_thread_page`, as both sides use it.
#[repr(C)]
pub(crate) struct ThreadPage {
    /// A token has 32 bits, and reading no more saves each call an instruction.
    pub(crate) token: AtomicU32,
    _rest_of_token: AtomicU32,
    pub(crate) announcement: AtomicU64,
    interrupted: AtomicU64,
    descheduled: AtomicU64,
    section_is_known: AtomicU64,
    pub(crate) next_release: AtomicU64,
}

const _: () = assert!(size_of::<ThreadPage>() == size_of::<bindings::frap_thread_page>());

impl ThreadPage {
    /// Takes an untraced lock if it is free, and the thread is a task that holds no other.
    #[inline(always)]
    pub(crate) fn lock_if_free(&self, lock_word: &AtomicU64, lock: u32) -> bool {
        let token = self.token.load(Relaxed);
        if token == 0 || word::announced(&self.announcement).is_some() {
            return false;
        }
        let taken = Claim::new(token, 0).take(lock_word, &self.announcement, lock);
        if !taken {
            word::retract(&self.announcement);
        }
        taken
    }

    /// The time that interrupts have taken from the thread while it was traced, in nanoseconds.
    #[inline]
    pub(crate) fn interrupted(&self) -> u64 {
        self.interrupted.load(Relaxed)
    }

    /// The time, less all for which the thread was interrupted or did not run while it was traced.
    #[inline]
    pub(crate) fn own_time(&self) -> Duration {
        let lost = || self.interrupted() + self.descheduled.load(Relaxed);
        loop {
            let (before, now) = (lost(), clock::now());
            if lost() == before {
                return now.saturating_sub(Duration::from_nanos(before));
            }
        }
    }

    /// Tells the kernel whether the journal's reader knows of the thread's non-preemptive section
    /// already. If not, the kernel records the section when a tick finds it.
    #[inline]
    pub(crate) fn set_section_is_known(&self, known: bool) {
        self.section_is_known.store(known.into(), Relaxed);
    }
}

/// Stands in for the page of a thread that is no task. No mutex lists such a thread, so nothing
/// writes to it.
pub(crate) static NO_PAGE: ThreadPage = ThreadPage {
    token: AtomicU32::new(0),
    _rest_of_token: AtomicU32::new(0),
    announcement: AtomicU64::new(0),
    interrupted: AtomicU64::new(0),
    descheduled: AtomicU64::new(0),
    section_is_known: AtomicU64::new(0),
    next_release: AtomicU64::new(0),
};

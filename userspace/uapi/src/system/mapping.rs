//! Memory that the kernel and all the processes of a system share.

use crate::ioctl;
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

/// A lock's word or the journal, mapped into this process. Forked children keep it.
///
/// # Invariants
///
/// The pointer is to a shared mapping of at least one word, which this value alone unmaps.
#[derive(Debug)]
pub struct Mapping(NonNull<[AtomicU64]>);

// SAFETY: The memory belongs to the process, and all access is atomic.
unsafe impl Send for Mapping {}
// SAFETY: As above.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub(super) fn new(offset: u64, words: usize) -> io::Result<Self> {
        let start = ioctl::map(offset, words * 8, libc::MAP_SHARED)?;
        Ok(Self(NonNull::slice_from_raw_parts(start.cast(), words)))
    }

    pub(super) fn start(&self) -> *mut AtomicU64 {
        self.0.as_ptr().cast()
    }

    #[inline(always)]
    pub(super) fn words(&self) -> usize {
        self.0.len()
    }

    /// The first word.
    #[inline(always)]
    pub fn first(&self) -> &AtomicU64 {
        // SAFETY: The memory stays mapped while `self` lives, and no mapping is empty.
        unsafe { self.0.cast().as_ref() }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: `new` made this mapping, and nothing borrows it any more.
        unsafe { libc::munmap(self.0.as_ptr().cast(), self.0.len() * 8) };
    }
}

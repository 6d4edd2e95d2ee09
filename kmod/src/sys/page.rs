// SPDX-License-Identifier: GPL-2.0

//! Memory that the kernel shares with user space.

use super::ffi;
use core::marker::PhantomData;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU32, AtomicU64};
use kernel::{bindings, error::to_result, page::Page, page::PAGE_SIZE, prelude::*};

/// An `mmap` in progress.
///
/// # Invariants
///
/// The pointer is the area of an `mmap` file operation that lasts for `'a`.
pub(crate) struct Mapping<'a>(*mut bindings::vm_area_struct, PhantomData<&'a ()>);

impl Mapping<'_> {
    /// # Safety
    ///
    /// `vma` is the area given to an `mmap` file operation that outlives the result.
    pub(super) unsafe fn new(vma: *mut bindings::vm_area_struct) -> Self {
        Self(vma, PhantomData)
    }

    /// The offset in the file that was asked for, in pages.
    pub(crate) fn page_offset(&self) -> usize {
        // SAFETY: The area is being set up.
        unsafe { ffi::frap_mapping_offset(self.0) }
    }

    /// Fails unless the mapping is shared, and as long as `words`, which are whole pages.
    fn share(self, words: &[AtomicU64]) -> Result {
        let (area, size) = (
            words.as_ptr().cast_mut().cast(),
            core::mem::size_of_val(words),
        );
        // SAFETY: The area is being set up, and takes a reference of its own to each page.
        to_result(unsafe { ffi::frap_map_shared(self.0, area, size) })
    }
}

/// User space may write any byte at any time, so the kernel sees only atomics.
///
/// # Invariants
///
/// `address` is where the kernel has `page` mapped, and every byte of that is initialised.
pub(crate) struct SharedPage {
    page: Page,
    address: NonNull<AtomicU64>,
}

// SAFETY: `address` points into `page`, which is `Send`.
unsafe impl Send for SharedPage {}
// SAFETY: All access is atomic.
unsafe impl Sync for SharedPage {}

impl SharedPage {
    pub(crate) fn zeroed() -> Result<Self> {
        let page = Page::alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO)?;
        // SAFETY: The page is allocated, and not from high memory.
        let address = unsafe { ffi::frap_page_address(page.as_ptr()) };
        let address = NonNull::new(address.cast()).ok_or(ENOMEM)?;
        Ok(Self { page, address })
    }

    pub(crate) fn words(&self) -> &[AtomicU64; PAGE_SIZE / 8] {
        // SAFETY: The page is aligned, initialised and lives as long as `self`.
        unsafe { self.address.cast().as_ref() }
    }

    /// The first four bytes, which user space treats as a word of their own.
    pub(crate) fn first_half_word(&self) -> &AtomicU32 {
        // SAFETY: As for `words`. The whole first word is written only before the page is mapped, so
        // accesses of the two sizes never race.
        unsafe { self.address.cast().as_ref() }
    }

    /// Fails unless the mapping is one private, writable page. A forked child does not get it.
    pub(crate) fn map_private(&self, mapping: Mapping<'_>) -> Result {
        // SAFETY: The area is being set up, and takes a reference of its own to the page.
        to_result(unsafe { ffi::frap_map_page(mapping.0, self.page.as_ptr()) })
    }

    pub(crate) fn map_shared(&self, mapping: Mapping<'_>) -> Result {
        mapping.share(self.words())
    }
}

/// Like [`SharedPage`], for any number of pages. Dropping it may sleep.
///
/// # Invariants
///
/// The pointer owns an initialised allocation of `vmalloc`, of that length.
pub(crate) struct SharedArea(NonNull<[AtomicU64]>);

// SAFETY: Any task may free the area.
unsafe impl Send for SharedArea {}
// SAFETY: All access is atomic.
unsafe impl Sync for SharedArea {}

impl SharedArea {
    pub(crate) fn zeroed(words: usize) -> Result<Self> {
        let start = NonNull::new(ffi::frap_alloc_area(words * 8)).ok_or(ENOMEM)?;
        Ok(Self(NonNull::slice_from_raw_parts(start.cast(), words)))
    }

    pub(crate) fn words(&self) -> &[AtomicU64] {
        // SAFETY: The area is aligned, initialised and lives as long as `self`.
        unsafe { self.0.as_ref() }
    }

    pub(crate) fn map_shared(&self, mapping: Mapping<'_>) -> Result {
        mapping.share(self.words())
    }
}

impl Drop for SharedArea {
    fn drop(&mut self) {
        // SAFETY: `zeroed` allocated it. Pages that are still mapped have their own references.
        unsafe { bindings::vfree(self.0.as_ptr().cast()) };
    }
}

//! Every difference between processors, but for the preloaded library's entry points.

use std::arch::asm;

/// The hint for a loop that polls, at which an emulated processor gives the others their turn.
#[inline(always)]
pub fn pause() {
    // SAFETY: Both are only hints. On arm64, Rust's own is a barrier, which ends no turn.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("pause", options(nomem, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("yield", options(nomem, nostack, preserves_flags));
    }
}

/// A multiple of 8 that no other thread of the process has.
#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: The ABI keeps the thread pointer there.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("mov {}, fs:0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("mrs {}, tpidr_el0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags));
    }
    pointer
}

/// No kernel's pages are smaller, and every size is a multiple of this.
pub const SMALLEST_PAGE: usize = 4096;

/// The size of this kernel's pages.
pub fn page_size() -> usize {
    // SAFETY: The call only reads what the loader was given.
    unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }
}

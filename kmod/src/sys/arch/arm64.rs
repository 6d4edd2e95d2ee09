// SPDX-License-Identifier: GPL-2.0

//! arm64.

use core::arch::asm;

/// The generic timer's count, which is the same on every processor, unlike their own cycle counters.
pub(crate) fn cycles() -> u64 {
    let count;
    // SAFETY: Every arm64 processor has the register. Without the barrier it could be read early.
    unsafe { asm!("isb", "mrs {}, cntvct_el0", out(reg) count, options(nostack)) };
    count
}

/// Linux's `cpu_relax`. Rust's own hint is a barrier, at which an emulator ends no turn.
#[inline(always)]
pub(crate) fn pause() {
    // SAFETY: It is only a hint.
    unsafe { asm!("yield", options(nomem, nostack, preserves_flags)) };
}

// SPDX-License-Identifier: GPL-2.0

//! x86-64.

pub(crate) fn cycles() -> u64 {
    // SAFETY: Every x86-64 processor has the instruction.
    unsafe { core::arch::x86_64::_rdtsc() }
}

#[inline(always)]
pub(crate) fn pause() {
    core::hint::spin_loop();
}

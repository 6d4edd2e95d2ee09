// SPDX-License-Identifier: GPL-2.0

//! Processors and their clocks.

pub(crate) use super::arch::{cycles, pause};
use super::ffi;

/// A value alone on its cache line.
#[repr(align(64))]
pub(crate) struct CacheLine<T>(pub(crate) T);

/// The processor that the caller is on at this instant.
pub(crate) fn current() -> usize {
    ffi::frap_this_cpu() as usize
}

/// The most processors that the module schedules. Linux may have more, which it then leaves alone.
pub(crate) const MAX: usize = 256;

/// One more than the highest number of a processor that the module can schedule.
pub(crate) fn limit() -> usize {
    MAX.min(ffi::frap_cpu_limit() as usize)
}

pub(crate) fn is_online(cpu: usize) -> bool {
    cpu < limit() && ffi::frap_cpu_online(cpu as u32)
}

pub(crate) fn online() -> impl Iterator<Item = usize> {
    (0..limit()).filter(|&cpu| is_online(cpu))
}

/// The processors that are online, and those that can be brought online.
pub(crate) fn present() -> impl Iterator<Item = usize> {
    (0..limit()).filter(|&cpu| ffi::frap_cpu_present(cpu as u32))
}

/// Runs `work` with this processor's interrupts off.
pub(crate) fn without_interrupts<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: The state is restored below, in the same function.
    let saved = unsafe { ffi::frap_irq_save() };
    let result = work();
    // SAFETY: `saved` is from the matching save.
    unsafe { ffi::frap_irq_restore(saved) };
    result
}

/// `CLOCK_MONOTONIC`, in nanoseconds.
pub(crate) fn now() -> u64 {
    kernel::time::Ktime::ktime_get().to_ns() as u64
}

/// Nanoseconds between scheduler ticks.
pub(crate) fn tick_length() -> u64 {
    ffi::frap_tick_length()
}

/// One step of a loop that polls.
#[inline(always)]
pub(crate) fn relax() {
    if ffi::frap_spin_without_pause {
        // The emulator would give the rest of this processor's turn to the others at a `pause`.
        // SAFETY: These do nothing.
        unsafe { core::arch::asm!(".rept 50", "nop", ".endr", options(nomem, nostack)) };
    } else {
        pause();
    }
}

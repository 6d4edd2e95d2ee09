// SPDX-License-Identifier: GPL-2.0

//! How the kernel was booted, and how the module was loaded.

use super::ffi;
use kernel::prelude::*;

/// `none`, `voluntary`, `full` or `rt`.
pub(crate) fn preemption_model() -> &'static CStr {
    // SAFETY: The result is a string literal.
    unsafe { CStr::from_char_ptr(ffi::frap_preemption_model()) }
}

/// The module's parameter `active`.
pub(crate) fn is_active_at_load() -> bool {
    ffi::frap_active_at_load
}

// SPDX-License-Identifier: GPL-2.0

//! Every difference between processors.
//!
//! Each has `cycles`, the counter of overhead records, and `pause`, the hint for a loop that polls. An
//! emulator also ends a processor's turn at that hint.

#[cfg_attr(CONFIG_X86_64, path = "x86_64.rs")]
#[cfg_attr(CONFIG_ARM64, path = "arm64.rs")]
mod this;

pub(crate) use this::{cycles, pause};

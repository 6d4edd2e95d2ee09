// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers for the parts of Linux that the `kernel` crate does not cover.
//!
//! The rest of the module needs `unsafe` only to promise how long a value lives, or what it holds.

mod arch;
pub(crate) mod cpu;
pub(crate) mod device;
mod ffi;
pub(crate) mod memory;
pub(crate) mod page;
pub(crate) mod path;
pub(crate) mod plugin;
pub(crate) mod procfs;
pub(crate) mod settings;
pub(crate) mod spinlock;
pub(crate) mod task;
pub(crate) mod timer;
pub(crate) mod user;
pub(crate) mod work;

use kernel::error::Error;

/// An error that `kernel::error::code` has no name for.
pub(crate) fn error(errno: u32) -> Error {
    Error::from_errno(-(errno as i32))
}

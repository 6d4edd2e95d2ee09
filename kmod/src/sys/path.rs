// SPDX-License-Identifier: GPL-2.0

//! A file that is kept in being so that it can serve as a name.

use super::ffi;
use kernel::{bindings, prelude::*};

/// Dropping it may sleep.
///
/// # Invariants
///
/// `path` owns a reference to its mount and its entry, and `inode` is the address of that one's inode.
pub(crate) struct HeldFile {
    path: bindings::path,
    inode: usize,
}

// SAFETY: A path's references may be dropped by any task.
unsafe impl Send for HeldFile {}
// SAFETY: Shared access reads only a number.
unsafe impl Sync for HeldFile {}

impl HeldFile {
    pub(crate) fn from_fd(fd: i32) -> Result<Self> {
        let mut path = bindings::path::default();
        // SAFETY: `path` is writable, and a bad descriptor gives null.
        match unsafe { ffi::frap_get_path(fd, &mut path) } as usize {
            0 => Err(EBADF),
            inode => Ok(Self { path, inode }),
        }
    }

    /// Names the inode even after it has left memory. A later file may get the same name only on a
    /// file system that keeps no generation numbers.
    pub(crate) fn lasting_name(&self) -> [u64; 2] {
        let mut name = [0; 2];
        // SAFETY: The path keeps the inode alive.
        unsafe { ffi::frap_inode_name(self.inode as *const _, &mut name) };
        name
    }

    /// Equal for two held files exactly when they have the same inode.
    pub(crate) fn identity(&self) -> usize {
        self.inode
    }
}

impl Drop for HeldFile {
    fn drop(&mut self) {
        // SAFETY: `from_fd` took these references.
        unsafe { bindings::path_put(&self.path) };
    }
}

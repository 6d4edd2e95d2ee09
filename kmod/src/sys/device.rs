// SPDX-License-Identifier: GPL-2.0

//! Character devices with a dynamic minor number.

use super::page::Mapping;
use core::fmt;
use kernel::error::{from_result, to_result};
use kernel::ffi::{c_char, c_int, c_uint};
use kernel::uaccess::{UserSlice, UserSliceReader, UserSliceWriter};
use kernel::{bindings, prelude::*, str::CString, types::Opaque};

/// A device's file operations. All its open files share the one value.
pub(crate) trait Device: Send + Sync + 'static {
    fn open(&self) -> Result {
        Ok(())
    }

    fn release(&self) {}

    fn ioctl(&self, command: u32, argument: u64) -> Result<usize>;

    fn read(&self, _to: UserSliceWriter, _blocking: bool) -> Result<usize> {
        Err(EINVAL)
    }

    fn write(&self, _from: UserSliceReader) -> Result<usize> {
        Err(EINVAL)
    }

    fn mmap(&self, _mapping: Mapping<'_>) -> Result {
        Err(ENODEV)
    }
}

#[repr(C)]
struct Node<T> {
    misc: Opaque<bindings::miscdevice>,
    operations: bindings::file_operations,
    name: CString,
    device: T,
}

/// Keeps a device in `/dev`. An open file pins the module, so keep this until it unloads.
///
/// # Invariants
///
/// The node's `misc` is registered, and points to the node's own name and operations.
pub(crate) struct Registration<T>(KBox<Node<T>>);

// SAFETY: Any task may deregister a device.
unsafe impl<T: Device> Send for Registration<T> {}
// SAFETY: There are no `&self` methods.
unsafe impl<T: Device> Sync for Registration<T> {}

impl<T: Device> Registration<T> {
    pub(crate) fn new(module: &ThisModule, name: fmt::Arguments<'_>, device: T) -> Result<Self> {
        let node = Node {
            misc: Opaque::new(bindings::miscdevice::default()),
            operations: bindings::file_operations {
                owner: module.as_ptr(),
                open: Some(Self::open),
                release: Some(Self::release),
                unlocked_ioctl: Some(Self::ioctl),
                read: Some(Self::read),
                write: Some(Self::write),
                mmap: Some(Self::mmap),
                ..Default::default()
            },
            name: CString::try_from_fmt(name)?,
            device,
        };
        let node = KBox::new(node, GFP_KERNEL)?;
        let misc = node.misc.get();
        // SAFETY: The box keeps `misc`, the name and the operations in place until `drop`.
        to_result(unsafe {
            (*misc).minor = bindings::MISC_DYNAMIC_MINOR as c_int;
            (*misc).name = node.name.as_char_ptr();
            (*misc).fops = &node.operations;
            bindings::misc_register(misc)
        })?;
        Ok(Self(node))
    }

    fn device<'a>(file: *mut bindings::file) -> &'a T {
        // SAFETY: Only the operations below call this. The misc core points their file's
        // `private_data` at `misc`, the first field of a node that outlives the file.
        unsafe { &(*(*file).private_data.cast::<Node<T>>()).device }
    }

    extern "C" fn open(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        from_result(|| Self::device(file).open().map(|()| 0))
    }

    extern "C" fn release(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        Self::device(file).release();
        0
    }

    extern "C" fn ioctl(file: *mut bindings::file, command: c_uint, argument: usize) -> isize {
        count_or_errno(Self::device(file).ioctl(command, argument as u64))
    }

    extern "C" fn read(file: *mut bindings::file, to: *mut c_char, n: usize, _: *mut i64) -> isize {
        // SAFETY: The file is open during its operation.
        let blocking = unsafe { (*file).f_flags } & bindings::O_NONBLOCK == 0;
        count_or_errno(Self::device(file).read(UserSlice::new(to as usize, n).writer(), blocking))
    }

    extern "C" fn write(
        file: *mut bindings::file,
        from: *const c_char,
        n: usize,
        _: *mut i64,
    ) -> isize {
        count_or_errno(Self::device(file).write(UserSlice::new(from as usize, n).reader()))
    }

    extern "C" fn mmap(file: *mut bindings::file, vma: *mut bindings::vm_area_struct) -> c_int {
        // SAFETY: This is the `mmap` operation, and the mapping does not leave it.
        let mapping = unsafe { Mapping::new(vma) };
        from_result(|| Self::device(file).mmap(mapping).map(|()| 0))
    }
}

impl<T> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: `new` registered it.
        unsafe { bindings::misc_deregister(self.0.misc.get()) };
    }
}

pub(super) fn count_or_errno(result: Result<usize>) -> isize {
    result.map_or_else(|error| error.to_errno() as isize, |count| count as isize)
}

// SPDX-License-Identifier: GPL-2.0

//! Small text files under `/proc`.

use super::device::count_or_errno;
use core::fmt;
use core::ptr::{null_mut, NonNull};
use kernel::ffi::{c_char, c_int, c_void};
use kernel::{bindings, prelude::*, str::CString, uaccess::UserSlice};

/// The longest value that can be written, with its newline.
const LONGEST_VALUE: usize = 65;

pub(crate) trait Text: Send + Sync + 'static {
    const WRITABLE: bool = false;

    fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result;

    /// `value` comes without its newline.
    fn store(&self, _value: &[u8]) -> Result {
        Err(EINVAL)
    }
}

/// A file or directory. Drop a directory's entries before the directory.
///
/// # Invariants
///
/// The pointer is an entry of `/proc` that nothing else removes.
pub(crate) struct Entry(NonNull<bindings::proc_dir_entry>);

// SAFETY: Any task may remove an entry.
unsafe impl Send for Entry {}
// SAFETY: There are no `&self` methods.
unsafe impl Sync for Entry {}

impl Entry {
    /// `path` is from `/proc`.
    pub(crate) fn directory(path: &CStr) -> Result<Self> {
        // SAFETY: The path is a C string, and is copied.
        let entry = unsafe { bindings::proc_mkdir(path.as_char_ptr(), null_mut()) };
        NonNull::new(entry).map(Self).ok_or(ENOMEM)
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        // SAFETY: The entry is ours. Removal waits for operations in progress.
        unsafe { bindings::proc_remove(self.0.as_ptr()) };
    }
}

pub(crate) struct File<T> {
    // First, so that it is gone before the text.
    _entry: Entry,
    _text: KBox<T>,
}

impl<T: Text> File<T> {
    const OPERATIONS: &'static bindings::proc_ops = &bindings::proc_ops {
        proc_open: Some(Self::open),
        proc_read: Some(bindings::seq_read),
        proc_lseek: Some(bindings::seq_lseek),
        proc_release: Some(bindings::single_release),
        proc_write: Some(Self::write),
        // SAFETY: Zero means no flags and no operation.
        ..unsafe { core::mem::zeroed() }
    };

    /// `path` is from `/proc`.
    pub(crate) fn new(path: fmt::Arguments<'_>, text: T) -> Result<Self> {
        let path = CString::try_from_fmt(path)?;
        let text = KBox::new(text, GFP_KERNEL)?;
        let data = core::ptr::from_ref::<T>(&text).cast_mut().cast();
        let mode = if T::WRITABLE { 0o644 } else { 0o444 };
        // SAFETY: The path is copied, the operations are static, and the text outlives the entry.
        let entry = unsafe {
            bindings::proc_create_data(path.as_char_ptr(), mode, null_mut(), Self::OPERATIONS, data)
        };
        Ok(Self {
            _entry: NonNull::new(entry).map(Entry).ok_or(ENOMEM)?,
            _text: text,
        })
    }

    extern "C" fn open(inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        // SAFETY: The file is being opened, and procfs keeps an entry's data in `i_private`.
        unsafe { bindings::single_open(file, Some(Self::show), (*inode).i_private) }
    }

    extern "C" fn show(file: *mut bindings::seq_file, _: *mut c_void) -> c_int {
        // SAFETY: `open` made the text the private data.
        let text = unsafe { &*(*file).private.cast::<T>() };
        text.show(&mut SeqWriter(file))
            .map_or(EIO.to_errno(), |()| 0)
    }

    extern "C" fn write(
        file: *mut bindings::file,
        from: *const c_char,
        length: usize,
        _: *mut i64,
    ) -> isize {
        // SAFETY: procfs keeps an entry's data in `i_private`.
        let text = unsafe { &*(*(*file).f_inode).i_private.cast::<T>() };
        let store = || {
            let mut buffer = [0; LONGEST_VALUE];
            let value = buffer.get_mut(..length).ok_or(EINVAL)?;
            let mut reader = UserSlice::new(from as usize, length).reader();
            reader.read_slice(value)?;
            text.store(value.strip_suffix(b"\n").unwrap_or(value))?;
            Ok(length)
        };
        count_or_errno(store())
    }
}

struct SeqWriter(*mut bindings::seq_file);

impl fmt::Write for SeqWriter {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: The writer exists only inside `show`. On overflow the core calls `show` again.
        unsafe { bindings::seq_write(self.0, text.as_ptr().cast(), text.len()) };
        Ok(())
    }
}

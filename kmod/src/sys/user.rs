// SPDX-License-Identifier: GPL-2.0

//! Copying the interface's structures to and from user space.

use core::mem::size_of;
use kernel::types::{AsBytes, FromBytes};
use kernel::{prelude::*, uaccess::UserSlice};

pub(crate) fn read<T: FromBytes>(address: u64) -> Result<T> {
    UserSlice::new(address as usize, size_of::<T>())
        .reader()
        .read()
}

pub(crate) fn write<T: AsBytes>(address: u64, value: &T) -> Result {
    UserSlice::new(address as usize, size_of::<T>())
        .writer()
        .write(value)
}

/// The words that make up a record.
pub(crate) fn words<T: AsBytes, const WORDS: usize>(record: &T) -> [u64; WORDS] {
    const { assert!(size_of::<T>() == WORDS * 8) };
    // SAFETY: The sizes are equal, and every byte of an `AsBytes` value is initialised.
    unsafe { core::mem::transmute_copy(record) }
}

/// Lets structures be copied to and from user space. Each must hold only integers, with no padding.
macro_rules! plain_data {
    (unsafe { $($name:ty),* $(,)? }) => {$(
        // SAFETY: The caller promises that the structure holds only integers.
        unsafe impl kernel::types::FromBytes for $name {}
        // SAFETY: The caller promises that it has no padding.
        unsafe impl kernel::types::AsBytes for $name {}
    )*};
}
pub(crate) use plain_data;

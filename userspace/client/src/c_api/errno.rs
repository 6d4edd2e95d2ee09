//! How C is told of a failure.

use super::cancellation;
use frap_uapi::Error;
use std::ffi::c_int;
use std::io::{self, Write};

pub(super) fn fail(errno: c_int) -> c_int {
    // SAFETY: The location is this thread's own.
    unsafe { *libc::__errno_location() = errno };
    -1
}

pub(super) fn value(result: io::Result<u32>) -> c_int {
    match result {
        Ok(value) => value as c_int,
        Err(error) => fail(error.raw_os_error().unwrap_or(libc::EINVAL)),
    }
}

pub(super) fn status(result: io::Result<()>) -> c_int {
    value(result.map(|()| 0))
}

/// An error number cannot say which name was meant, or what to do, so this goes to standard error.
#[cold]
pub(super) fn report(error: &Error) {
    cancellation::held_off(|| _ = io::stderr().write_all(format!("frap: {error}\n").as_bytes()));
}

//! `pthread_cancel`, which the C library carries out by unwinding the thread.
//!
//! Only the waits for a job are cancellation points. Rust lets such unwinding pass only through
//! functions that are `"C-unwind"` and have nothing to drop, so it is held off everywhere else.

use frap_uapi::ioctl;
use std::ffi::{c_int, c_ulong};
use std::io;

const PTHREAD_CANCEL_DISABLE: c_int = 1;
const PTHREAD_CANCEL_ASYNCHRONOUS: c_int = 1;

unsafe extern "C-unwind" {
    safe fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
    fn pthread_setcanceltype(kind: c_int, old: &mut c_int) -> c_int;
    #[link_name = "ioctl"]
    fn unwinding_ioctl(device: c_int, command: c_ulong, ...) -> c_int;
}

/// Makes an ioctl that takes no argument, as a cancellation point.
pub(super) fn wait(command: u32) -> io::Result<()> {
    ioctl::on_device(|device| match call(device, command) {
        0 => Ok(()),
        errno => Err(io::Error::from_raw_os_error(errno)),
    })
}

/// The thread may be unwound from any instruction here, so this is kept apart from all other code.
/// The C library makes its own cancellation points in the same way.
#[inline(never)]
fn call(device: c_int, command: u32) -> c_int {
    let mut kind = 0;
    // SAFETY: The command writes no memory, and nothing between the two changes of type needs to
    // run to its end.
    unsafe {
        pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &mut kind);
        let result = unwinding_ioctl(device, command.into(), 0usize);
        pthread_setcanceltype(kind, &mut kind);
        if result < 0 {
            *libc::__errno_location()
        } else {
            0
        }
    }
}

/// Runs `work`, in which the C library's own cancellation points then do not act.
pub(super) fn held_off<R: Copy>(work: impl FnOnce() -> R) -> R {
    let mut state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut state);
    let result = work();
    pthread_setcancelstate(state, &mut state);
    result
}

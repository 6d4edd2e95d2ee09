//! Condition variables whose mutex is a FRAP lock.
//!
//! The C library cannot free such a mutex for a waiter, and its signal can block. So these waiters
//! sleep on a word of the shared memory, whose low half counts them and whose high half counts signals. A
//! signal wakes them all, which POSIX allows, and never waits.

use crate::glibc::Condition;
use crate::time::Until;
use frap_posix::SharedMemory;
use libc::{c_int, c_long, c_void, timespec};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

const ONE_SIGNAL: u64 = 1 << 32;
const CANCEL_AT_ONCE: c_int = 1;

/// `struct _pthread_cleanup_buffer`.
type CleanUp = [usize; 4];

unsafe extern "C-unwind" {
    fn _pthread_cleanup_push(
        buffer: *mut CleanUp,
        routine: extern "C" fn(*mut c_void),
        argument: *mut c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut CleanUp, execute: c_int);
    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int;
    fn syscall(number: c_long, ...) -> c_long;
}

fn signals(word: &AtomicU64) -> *mut u32 {
    word.as_ptr().cast::<u32>().wrapping_add(1)
}

fn scope(condition: &Condition) -> c_int {
    if condition.is_shared() {
        0
    } else {
        libc::FUTEX_PRIVATE_FLAG
    }
}

/// Returns the error number, if any. A cancellation can come at any instruction of this function, so
/// it must have no frame with anything to clean up.
#[inline(never)]
fn sleep_cancellably(word: *mut u32, operation: c_int, seen: u32, until: *const timespec) -> c_int {
    let mut kind = 0;
    // SAFETY: The kernel only reads the word and the time.
    unsafe {
        pthread_setcanceltype(CANCEL_AT_ONCE, &raw mut kind);
        let result = syscall(
            libc::SYS_futex,
            word,
            operation,
            seen,
            until,
            0usize,
            u32::MAX,
        );
        pthread_setcanceltype(kind, &raw mut kind);
        if result < 0 {
            *libc::__errno_location()
        } else {
            0
        }
    }
}

pub(super) fn wait(
    shared: &SharedMemory,
    condition: &Condition,
    until: Option<Until<'_>>,
    unlock: &dyn Fn() -> c_int,
    lock: &dyn Fn() -> c_int,
) -> c_int {
    type Return<'a> = &'a dyn Fn() -> c_int;
    extern "C" fn on_cancellation(come_back: *mut c_void) {
        // SAFETY: `wait` gave this pointer, and its frame is still there.
        unsafe { (*come_back.cast::<Return<'_>>())() };
    }

    let word = shared.condition(condition.address());
    let (clock, time) = match until {
        Some(Until(libc::CLOCK_REALTIME, time)) => (libc::FUTEX_CLOCK_REALTIME, Some(*time)),
        other => (0, other.map(|Until(_, time)| *time)),
    };
    let operation = libc::FUTEX_WAIT_BITSET | scope(condition) | clock;
    let time = time.map(|time| timespec {
        tv_sec: time.tv_sec.max(0),
        ..time
    });

    let seen = (word.fetch_add(1, SeqCst) >> 32) as u32;
    if let refusal @ 1.. = unlock() {
        word.fetch_sub(1, SeqCst);
        return refusal;
    }
    let mut come_back: Return<'_> = &|| {
        word.fetch_sub(1, SeqCst);
        lock()
    };
    let mut clean_up = CleanUp::default();
    // SAFETY: Both values stay in this frame until the handler is taken off again, or has run.
    unsafe {
        _pthread_cleanup_push(
            &raw mut clean_up,
            on_cancellation,
            (&raw mut come_back).cast(),
        )
    };
    let error = sleep_cancellably(
        signals(word),
        operation,
        seen,
        time.as_ref().map_or(std::ptr::null(), std::ptr::from_ref),
    );
    // SAFETY: It is the last handler that was put on.
    unsafe { _pthread_cleanup_pop(&raw mut clean_up, 0) };
    match come_back() {
        0 if error == libc::ETIMEDOUT => error,
        result => result,
    }
}

pub(super) fn signal(
    shared: &SharedMemory,
    condition: &Condition,
    in_libc: &dyn Fn() -> c_int,
) -> c_int {
    // A waiter that wakes may destroy the condition variable, so it is read first.
    let (word, scope) = (shared.condition(condition.address()), scope(condition));
    let result = in_libc();
    if word.load(SeqCst) as u32 != 0 {
        word.fetch_add(ONE_SIGNAL, SeqCst);
        // SAFETY: The kernel touches no memory for this.
        unsafe {
            syscall(
                libc::SYS_futex,
                signals(word),
                libc::FUTEX_WAKE | scope,
                c_int::MAX,
            )
        };
    }
    result
}

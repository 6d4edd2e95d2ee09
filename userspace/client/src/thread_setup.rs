//! What a thread does before it becomes real-time: it moves to its processor, and locks its memory.

use frap_uapi::{Explain, Result, sched};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

pub(crate) const NOT_REAL_TIME: &str = "the thread was taken out of real-time mode";

pub(crate) fn move_to(cpu: u32) -> Result<()> {
    let absent = (
        libc::EINVAL,
        "it is not online, or not in the thread's cpuset",
    );
    sched::pin(0, cpu).explain(&format!("move to CPU {cpu}"), &[absent])
}

pub(crate) fn lock_memory() -> Result<()> {
    let limited = "that needs CAP_IPC_LOCK or a higher RLIMIT_MEMLOCK";
    sched::lock_memory().explain(
        "lock the process in memory",
        &[(libc::ENOMEM, limited), (libc::EPERM, limited)],
    )
}

/// How far the process is with locking its memory. A mutex could be left held in a forked child.
static MEMORY: AtomicU8 = AtomicU8::new(UNLOCKED);
const UNLOCKED: u8 = 0;
const BEING_LOCKED: u8 = 1;
const LOCKED: u8 = 2;
const LEFT_TO_THE_PROGRAM: u8 = 3;

/// Says that the library is preloaded into an unmodified program. A task's beginning then locks no memory,
/// since the program may have mapped far more than it uses. Nor does it register a destructor, which would
/// call the program's allocator, so each thread must call [`end_thread`](crate::raw::end_thread).
pub fn set_preloaded() {
    MEMORY.store(LEFT_TO_THE_PROGRAM, Relaxed);
}

pub(crate) fn is_preloaded() -> bool {
    MEMORY.load(Relaxed) == LEFT_TO_THE_PROGRAM
}

/// Doing this again would walk all of the process's memory, while its other tasks are running.
pub(crate) fn lock_memory_once() -> Result<()> {
    loop {
        match MEMORY.compare_exchange(UNLOCKED, BEING_LOCKED, Relaxed, Relaxed) {
            Ok(_) => break,
            Err(LOCKED | LEFT_TO_THE_PROGRAM) => return Ok(()),
            Err(_) => std::thread::sleep(std::time::Duration::from_millis(5)),
        }
    }
    let locked = lock_memory();
    MEMORY.store(if locked.is_ok() { LOCKED } else { UNLOCKED }, Relaxed);
    locked
}

/// For a forked child, whose memory is not locked.
pub(crate) fn forget_memory_lock() {
    if !is_preloaded() {
        MEMORY.store(UNLOCKED, Relaxed);
    }
}

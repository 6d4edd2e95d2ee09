//! What the library does with each call: it measures, it runs, or it has not started.

use crate::glibc::{Condition, Mutex};
use crate::time::{Patience, Until};
use frap_posix::{ForeignLock, Sleep};
use libc::c_int;
use std::sync::OnceLock;

/// What a mode wants passed from a thread's creator to the thread.
pub(crate) type Ticket = Option<u16>;

/// A `site` is the address that the program's call returns to.
pub(crate) trait Mode: Sync {
    /// A thread of this lineage is about to be created, or is the child of a fork.
    fn expect_thread(&self, lineage: &str, forked: bool) -> Ticket;
    /// It could not be created.
    fn forget_thread(&self, ticket: Ticket);
    fn thread_began(&self, ticket: Ticket);
    fn thread_ends(&self);
    /// This may be called in a signal handler, or in the child of `vfork`.
    fn process_exits(&self, _status: u8) {}
    /// The policy that a child of this thread would inherit without frap, if it does not with frap.
    fn policy_to_inherit(&self) -> Option<(c_int, libc::sched_param)> {
        None
    }

    fn initialised(&self, mutex: &Mutex, site: usize);
    fn lock(&self, mutex: &Mutex, site: usize, patience: Patience<'_>) -> c_int;
    fn unlock(&self, mutex: &Mutex) -> c_int;
    fn wait(
        &self,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int;
    /// Makes `call`, which wakes the waiters that the C library knows of.
    fn signal(&self, _condition: &Condition, call: &dyn Fn() -> c_int) -> c_int {
        call()
    }

    /// The thread is about to ask for such a lock.
    fn foreign_lock(&self, kind: ForeignLock);

    /// Makes `call`, which sleeps, and leaves `errno` as that does.
    fn sleep(&self, sleep: Sleep, call: &dyn Fn() -> c_int) -> c_int;
    /// Whether the system file decides this thread's priority and processor. 0 is the caller.
    fn governs(&self, _tid: c_int) -> bool {
        false
    }
}

static MODE: OnceLock<&'static dyn Mode> = OnceLock::new();

pub(crate) fn set(mode: &'static dyn Mode) {
    MODE.get_or_init(|| mode);
}

#[inline]
pub(crate) fn get() -> Option<&'static dyn Mode> {
    MODE.get().copied()
}

//! What the library does with each call: it measures, it runs, or it has not started.

use crate::glibc::{Condition, Mutex};
use crate::lock::{Lock, Timeout};
use crate::scheduling::Cpus;
use crate::thread;
use crate::time::Until;
use frap_posix::{Call, Channel, Due, Policy};
use libc::c_int;
use std::sync::OnceLock;

/// What a mode wants passed from a thread's creator to the thread.
pub(crate) type Ticket = Option<u16>;

/// What a call waits on, or wakes others by.
#[derive(Clone, Copy)]
pub(crate) enum Object {
    Channel(Channel),
    /// Finding its channel takes a system call, which only a measurement makes.
    Descriptor(c_int),
}

impl Object {
    pub(crate) const UNKNOWN: Self = Self::Channel(Channel::Unknown);

    pub(crate) fn at(address: usize) -> Self {
        Self::Channel(Channel::Memory(address as u64))
    }
}

/// A call that may sleep.
#[derive(Clone, Copy)]
pub(crate) struct Wait {
    pub(crate) call: Call,
    pub(crate) site: usize,
    pub(crate) object: Object,
    pub(crate) due: Option<Due>,
}

/// The scheduling that the program has given a thread, whose task has taken the place of that.
#[derive(Clone, Copy)]
pub(crate) struct OwnScheduling {
    /// `None` while Linux has it, as for a background task outside its sections.
    pub(crate) policy: Option<Policy>,
    pub(crate) cpus: Cpus,
}

/// A `site` is the address that the program's call returns to. Each call leaves `errno` as the C
/// library would.
pub(crate) trait Mode: Sync {
    /// A thread of this lineage is about to be created, or is the child of a fork.
    fn expect_thread(&self, lineage: &str, forked: bool) -> Ticket;
    /// It could not be created.
    fn forget_thread(&self, ticket: Ticket);
    fn thread_began(&self, ticket: Ticket);
    fn thread_ends(&self);
    /// This may be called in a signal handler, or in the child of `vfork`.
    fn process_exits(&self, _status: u8) {}

    fn initialised(&self, lock: Lock<'_>, site: usize);
    fn lock(&self, lock: Lock<'_>, site: usize, timeout: Timeout<'_>) -> c_int;
    fn unlock(&self, lock: Lock<'_>) -> c_int;
    fn wait_on(
        &self,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int;
    /// Wakes one or `all` of the waiters that the C library does not know of.
    fn signal(&self, _condition: usize, _all: bool) {}

    /// Makes `call`, which is the wait.
    fn wait(&self, wait: &Wait, call: &dyn Fn() -> usize) -> usize;
    /// Likewise for `sched_yield`.
    fn yields(&self, site: usize, call: &dyn Fn() -> usize) -> usize;
    /// The thread is about to make a call that may end another's wait.
    fn wakes(&self, _object: Object) {}

    /// That of the thread with this id, if the file decides its scheduling. 0 is the caller.
    fn own_scheduling(&self, _tid: c_int) -> Option<OwnScheduling> {
        None
    }
    /// The program asks for a policy. Returns whether Linux must not hear of it.
    fn keeps_policy(&self, _tid: c_int, _policy: Policy) -> bool {
        false
    }
    /// Likewise for processors. With no id, they are for a thread that is about to be created.
    fn keeps_cpus(&self, tid: Option<c_int>, cpus: &Cpus) -> bool;
    /// Linux has refused a real-time policy.
    fn lacks_privilege(&self) {}
}

static MODE: OnceLock<&'static dyn Mode> = OnceLock::new();

pub(crate) fn set(mode: &'static dyn Mode) {
    MODE.get_or_init(|| mode);
}

/// There is none for the library's own calls.
#[inline]
pub(crate) fn get() -> Option<&'static dyn Mode> {
    MODE.get().copied().filter(|_| !thread::is_in_library())
}

//! A listed mutex: a FRAP lock for the tasks, and the C library's mutex for any other thread.
//!
//! Those others are *strangers*, and must exclude the tasks too. A task marks itself as the holder
//! and then looks for strangers; a stranger counts itself and then looks for a holder. A task that
//! sees a stranger takes the C library's mutex as well. The stranger pays for the barrier that this
//! needs on both sides, so a task's lock has no atomic operation but FRAP's own.
//!
//! A process-shared or robust mutex always counts a stranger. Another program may be using it, and
//! the C library keeps track of a holder's death.

use super::complaints::Complaints;
use crate::glibc::{Mutex, holds, thread_pointer};
use crate::real;
use crate::time::{Patience, nap};
use frap_client::calls;
use frap_client::system::{Member, RawMutex};
use libc::c_int;
use std::fmt::Arguments;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, compiler_fence};

/// In `holder`: the unlock has more to do than to free the FRAP lock.
const NEEDS_CARE: usize = 1;
/// In `holder`: it has the C library's mutex too, or is waiting for that.
const DOUBLED: usize = 2;

/// Whether any thread of the process has been a task. Until then a stranger needs no barrier.
static HAS_HAD_A_TASK: AtomicBool = AtomicBool::new(false);

/// A thread calls this before it first takes a FRAP lock.
pub(super) fn announce_task() {
    HAS_HAD_A_TASK.store(true, SeqCst);
}

fn membarrier(command: c_int) -> bool {
    // SAFETY: It takes numbers.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}

/// Only the holder of the FRAP lock writes `holder` and `retaken`.
#[repr(align(256))]
pub(super) struct Resource {
    lock: RawMutex,
    name: &'static str,
    address: AtomicUsize,
    /// The holder's thread pointer and the two flags, or 0.
    holder: AtomicUsize,
    strangers: AtomicU32,
    /// How often the holder has taken a recursive mutex again.
    retaken: AtomicU32,
    complained: AtomicBool,
}

impl Resource {
    pub(super) fn open_all(system: &'static Member) -> frap_client::Result<Vec<Self>> {
        let has_barrier = membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
        let open = |name: &'static str| {
            Ok(Self {
                lock: RawMutex::open(system, name)?,
                name,
                address: AtomicUsize::new(0),
                holder: AtomicUsize::new(0),
                strangers: AtomicU32::new((!has_barrier).into()),
                retaken: AtomicU32::new(0),
                complained: AtomicBool::new(false),
            })
        };
        system
            .manifest()
            .resources
            .iter()
            .map(|it| open(&it.name))
            .collect()
    }

    pub(super) fn name(&self) -> &str {
        self.name
    }

    /// Makes this the resource of `mutex`, unless it is another's.
    pub(super) fn bind(&self, mutex: &Mutex) -> bool {
        let _taken = self
            .address
            .compare_exchange(0, mutex.address(), Relaxed, Relaxed);
        let bound = self.stands_for(mutex);
        self.strangers
            .fetch_add((bound && mutex.is_shared()).into(), Relaxed);
        bound
    }

    #[inline(always)]
    pub(super) fn stands_for(&self, mutex: &Mutex) -> bool {
        self.address.load(Relaxed) == mutex.address()
    }

    pub(super) fn complain_once(&self, complaints: &Complaints, complaint: Arguments<'_>) {
        if !self.complained.swap(true, Relaxed) {
            complaints.add(complaint);
        }
    }

    /// Marks the thread as the holder, and says whether that is enough to keep strangers out.
    #[inline(always)]
    fn mark(&self, flags: usize) -> bool {
        self.holder.store(thread_pointer() | flags, Relaxed);
        compiler_fence(SeqCst);
        self.strangers.load(Acquire) == 0
    }

    #[inline(always)]
    fn give_back(&self) {
        self.holder.store(0, Release);
        // It fails only in the child of a fork, whose parent has the FRAP lock.
        let _ = self.lock.unlock();
    }

    #[inline(always)]
    pub(super) fn take_if_free(&self) -> bool {
        #[cold]
        #[inline(never)]
        extern "C" fn retreat(resource: &Resource) -> bool {
            resource.give_back();
            false
        }
        self.lock.take_if_free() && (self.mark(0) || retreat(self))
    }

    #[inline(always)]
    pub(super) fn free_if_simple(&self) -> bool {
        let is_simple = self.holder.load(Relaxed) == thread_pointer();
        if is_simple {
            self.give_back();
        }
        is_simple
    }

    pub(super) fn is_held_as_task(&self) -> bool {
        self.holder.load(Relaxed) & !(NEEDS_CARE | DOUBLED) == thread_pointer()
    }

    /// The kernel frees the lock of a thread that ends, and a later thread may get the same pointer.
    pub(super) fn forget_ending_holder(&self) {
        if self.is_held_as_task() {
            self.holder.store(0, Release);
        }
    }

    /// What the program's call gives, or why FRAP refused the thread.
    pub(super) fn take_as_task(
        &self,
        mutex: &Mutex,
        patience: Patience<'_>,
        needs_care: bool,
    ) -> Result<c_int, c_int> {
        let result = match patience {
            Patience::Wait => self.lock.lock(),
            Patience::Try => self.lock.try_lock(),
            Patience::Until(until) => until
                .monotonic()
                .map_or_else(|| self.lock.try_lock(), |it| self.lock.lock_until(it)),
        };
        match result {
            libc::EBUSY => return Ok(patience.refusal().unwrap_or(libc::EBUSY)),
            libc::ETIMEDOUT => return Ok(result),
            _ if !holds(result) => return Err(result),
            // Only a robust mutex reports a dead holder, and the C library sees to that.
            _ => self.retaken.store(0, Relaxed),
        }
        if self.mark(if needs_care { NEEDS_CARE } else { 0 }) {
            return Ok(0);
        }
        self.holder
            .store(thread_pointer() | NEEDS_CARE | DOUBLED, Relaxed);
        let result = patience.lock_in_libc(mutex);
        if !holds(result) {
            self.give_back();
        }
        Ok(result)
    }

    /// A call for a mutex that the thread holds as a task.
    pub(super) fn take_again(&self, mutex: &Mutex, patience: Patience<'_>) -> c_int {
        match patience {
            _ if mutex.is_recursive() => {
                self.retaken.fetch_add(1, Relaxed);
                self.holder.fetch_or(NEEDS_CARE, Relaxed);
                0
            }
            Patience::Try => libc::EBUSY,
            _ => libc::EDEADLK,
        }
    }

    /// What the program's call gives, and whether the FRAP lock is now free.
    pub(super) fn free_as_task(&self, mutex: &Mutex) -> (c_int, bool) {
        if self
            .retaken
            .fetch_update(Relaxed, Relaxed, |it| it.checked_sub(1))
            .is_ok()
        {
            return (0, false);
        }
        let result = match self.holder.load(Relaxed) & DOUBLED {
            0 => 0,
            // SAFETY: The program vouches for the mutex.
            _ => unsafe { real::pthread_mutex_unlock(mutex) },
        };
        self.give_back();
        (result, true)
    }

    fn is_held_without_libc(&self) -> bool {
        let holder = self.holder.load(Acquire);
        holder != 0 && holder & DOUBLED == 0
    }

    pub(super) fn take_as_stranger(&self, mutex: &Mutex, patience: Patience<'_>) -> c_int {
        self.strangers.fetch_add(1, SeqCst);
        if HAS_HAD_A_TASK.load(SeqCst) && !mutex.is_shared() {
            membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED);
        }
        let result = loop {
            if mutex.is_shared() || !self.is_held_without_libc() {
                break patience.lock_in_libc(mutex);
            }
            match patience.refusal() {
                Some(refusal) => break refusal,
                None => nap(),
            }
        };
        self.strangers.fetch_sub((!holds(result)).into(), Release);
        result
    }

    pub(super) fn free_as_stranger(&self, mutex: &Mutex, complaints: &Complaints) -> c_int {
        if self.holder.load(Relaxed) != 0 && !mutex.is_locked_by(calls::tid()) {
            if !mutex.checks_its_holder() {
                let name = self.name;
                self.complain_once(
                    complaints,
                    format_args!("a thread could not unlock {name}, which another one held"),
                );
            }
            return libc::EPERM;
        }
        let was_locked = mutex.is_locked();
        // SAFETY: The program vouches for the mutex.
        let result = unsafe { real::pthread_mutex_unlock(mutex) };
        self.strangers
            .fetch_sub((result == 0 && was_locked).into(), Release);
        result
    }
}

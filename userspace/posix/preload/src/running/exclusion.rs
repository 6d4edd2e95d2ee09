//! How the tasks that share a listed mutex, and any other thread, keep each other out.
//!
//! Those others are *strangers*, and use the C library's mutex. A task marks itself as the holder and
//! then looks for strangers; a stranger counts itself and then looks for a holder. A task that sees a
//! stranger takes the C library's mutex as well. The stranger pays for the barrier that this needs on
//! both sides, so a task's lock has no atomic operation but FRAP's own.

use crate::glibc::Mutex;
use crate::lock::Lock;
use frap_client::raw::FastPath;
use frap_uapi::arch::thread_pointer;
use libc::c_int;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, compiler_fence};

/// In `holder`: the unlock has more to do than to free the FRAP lock.
const NEEDS_CARE: usize = 1;
/// In `holder`: it has the C library's mutex too, or is waiting for that.
const DOUBLED: usize = 2;

/// The whole of a lock call, given its mutex and its site.
pub(crate) type Fallback = extern "C" fn(&Mutex, usize) -> c_int;

/// Whether any thread of the process has been a task. Until then a stranger needs no barrier.
static HAS_HAD_A_TASK: AtomicBool = AtomicBool::new(false);

/// It stands for no mutex, so a call needs no other test for an empty slot.
static UNBOUND: Exclusion = Exclusion::new(FastPath::DISABLED);
/// A private mutex of one of the first resources has that one's index plus 1 as its hint.
static BY_HINT: [AtomicPtr<Exclusion>; 256] =
    [const { AtomicPtr::new((&raw const UNBOUND).cast_mut()) }; 256];

/// A thread calls this before it first takes a FRAP lock.
pub(super) fn announce_task() {
    HAS_HAD_A_TASK.store(true, SeqCst);
}

fn membarrier(command: c_int) -> bool {
    // SAFETY: It takes numbers.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}

/// Lets the lock calls find the exclusions, which are in the order of their resources.
pub(super) fn publish(exclusions: impl Iterator<Item = &'static Exclusion>) {
    let has_barrier = membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
    for (index, exclusion) in exclusions.enumerate() {
        exclusion.strangers.store((!has_barrier).into(), Relaxed);
        if let Some(slot) = BY_HINT.get(index + 1) {
            slot.store(std::ptr::from_ref(exclusion).cast_mut(), Release);
        }
    }
}

/// The exclusion that the mutex may have. An `Option` would cost each call a test for null.
#[inline(always)]
fn hinted_at(mutex: &Mutex) -> &'static Exclusion {
    // SAFETY: Every slot points to an exclusion that lives for ever.
    unsafe { &*BY_HINT[usize::from(mutex.hint.load(Relaxed))].load(Acquire) }
}

/// Takes a listed mutex in the common case, and otherwise leaves the call to `fallback`.
#[inline(always)]
pub(crate) fn take_if_free(mutex: &Mutex, site: usize, fallback: Fallback) -> c_int {
    // Kept apart, so that the common case needs no stack frame.
    #[cold]
    #[inline(never)]
    extern "C" fn retreat(
        mutex: &Mutex,
        site: usize,
        exclusion: &Exclusion,
        fallback: Fallback,
    ) -> c_int {
        let _ = exclusion.free_if_simple();
        fallback(mutex, site)
    }
    let exclusion = hinted_at(mutex);
    // SAFETY: Only the exclusion of a resource stands for a mutex, and its way is from `FastPath::new`.
    if exclusion.stands_for(mutex.address()) && unsafe { exclusion.fast_path.try_lock() } {
        if exclusion.mark(0) {
            0
        } else {
            retreat(mutex, site, exclusion, fallback)
        }
    } else {
        fallback(mutex, site)
    }
}

/// Frees a listed mutex in the common case.
#[inline(always)]
pub(crate) fn free_if_simple(mutex: &Mutex) -> Option<c_int> {
    let exclusion = hinted_at(mutex);
    exclusion
        .stands_for(mutex.address())
        .then(|| exclusion.free_if_simple())?
}

/// The mutual exclusion between the tasks and the strangers of one listed mutex.
///
/// Only the holder of the FRAP lock writes `holder`.
#[repr(align(64))]
pub(super) struct Exclusion {
    fast_path: FastPath,
    address: AtomicUsize,
    /// The holder's thread pointer and the two flags, or 0.
    holder: AtomicUsize,
    strangers: AtomicU32,
}

impl Exclusion {
    pub(super) const fn new(fast_path: FastPath) -> Self {
        Self {
            fast_path,
            address: AtomicUsize::new(0),
            holder: AtomicUsize::new(0),
            strangers: AtomicU32::new(0),
        }
    }

    /// Makes this the exclusion of `lock`, unless it is another's. `number` is its resource's index plus 1.
    ///
    /// Any lock but a private mutex always counts a stranger. Another program may be using it, and the C
    /// library keeps track of a holder's death, of readers, and of a semaphore's value.
    pub(super) fn bind(&self, lock: Lock<'_>, number: u16) -> bool {
        let _taken = self
            .address
            .compare_exchange(0, lock.address(), Relaxed, Relaxed);
        let bound = self.stands_for(lock.address());
        match lock.private_mutex() {
            _ if !bound => {}
            Some(mutex) => mutex.hint.store(number.try_into().unwrap_or(0), Relaxed),
            None => _ = self.strangers.fetch_add(1, Relaxed),
        }
        bound
    }

    #[inline(always)]
    pub(super) fn stands_for(&self, address: usize) -> bool {
        self.address.load(Relaxed) == address
    }

    #[inline(always)]
    fn mark(&self, flags: usize) -> bool {
        self.holder.store(thread_pointer() | flags, Relaxed);
        compiler_fence(SeqCst);
        self.strangers.load(Acquire) == 0
    }

    #[inline(always)]
    fn free_if_simple(&self) -> Option<c_int> {
        (self.holder.load(Relaxed) == thread_pointer()).then(|| {
            self.leave();
            // SAFETY: A holder with no flag has the lock, by a way that is open.
            unsafe { self.fast_path.unlock() }
        })
    }

    /// Marks the thread, which has the FRAP lock, as the holder. Returns whether that is enough to
    /// keep strangers out; if not, it must take the C library's mutex too.
    pub(super) fn enter(&self, needs_care: bool) -> bool {
        let is_alone = self.mark(if needs_care || !self.fast_path.is_enabled() {
            NEEDS_CARE
        } else {
            0
        });
        if !is_alone {
            // A stranger that sees this may go ahead, so it must also see the earlier holders' sections.
            self.holder
                .store(thread_pointer() | NEEDS_CARE | DOUBLED, Release);
        }
        is_alone
    }

    #[inline(always)]
    pub(super) fn leave(&self) {
        self.holder.store(0, Release);
    }

    /// Keeps the holder's unlock from the short way.
    pub(super) fn ask_for_care(&self) {
        self.holder.fetch_or(NEEDS_CARE, Relaxed);
    }

    pub(super) fn is_held(&self) -> bool {
        self.holder.load(Relaxed) != 0
    }

    pub(super) fn is_held_by_this_thread(&self) -> bool {
        self.holder.load(Relaxed) & !(NEEDS_CARE | DOUBLED) == thread_pointer()
    }

    pub(super) fn is_doubled(&self) -> bool {
        self.holder.load(Relaxed) & DOUBLED != 0
    }

    pub(super) fn add_stranger(&self) {
        self.strangers.fetch_add(1, SeqCst);
        if HAS_HAD_A_TASK.load(SeqCst) {
            membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED);
        }
    }

    /// Whether a stranger that has been added can now rely on the C library's mutex.
    pub(super) fn admits_strangers(&self) -> bool {
        let holder = self.holder.load(Acquire);
        holder == 0 || holder & DOUBLED != 0
    }

    pub(super) fn remove_stranger(&self) {
        self.strangers.fetch_sub(1, Release);
    }
}

//! What the library knows of the insides of glibc's objects.

use libc::{c_int, clockid_t};
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU8, AtomicU32, AtomicU64};

/// `pthread_mutex_t`. Static initialisers are compiled into programs, so its layout cannot change.
#[repr(C)]
pub(crate) struct Mutex {
    word: AtomicI32,
    _count: AtomicU32,
    owner: AtomicI32,
    _users: AtomicU32,
    kind: AtomicI32,
    /// glibc uses this only in an adaptive mutex, and never in one that inherits priority.
    spins: AtomicI32,
    /// The links of a robust mutex's list. glibc does not use them in any other.
    pub(crate) spare: AtomicU64,
    _link: [AtomicU8; 7],
    /// The top byte of the second link, so it is 0 in a robust mutex too. `running::exclusion` uses it.
    pub(crate) hint: AtomicU8,
}

// On arm64 it ends with eight unused bytes.
const _: () = assert!(size_of::<Mutex>() <= size_of::<libc::pthread_mutex_t>());

const TYPE_MASK: c_int = 3;
const INHERITS: c_int = 32;
const HAS_CEILING: c_int = 64;
const SHARED: c_int = 128;
const TID_MASK: c_int = 0x3fff_ffff;

impl Mutex {
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn is_recursive(&self) -> bool {
        self.kind.load(Relaxed) & TYPE_MASK == libc::PTHREAD_MUTEX_RECURSIVE
    }

    /// Whether POSIX has it refuse an unlock by another thread.
    pub(crate) fn checks_its_holder(&self) -> bool {
        self.is_recursive() || self.kind.load(Relaxed) & TYPE_MASK == libc::PTHREAD_MUTEX_ERRORCHECK
    }

    /// Whether it is process-shared or robust, which glibc marks alike.
    pub(crate) fn is_shared(&self) -> bool {
        self.kind.load(Relaxed) & SHARED != 0
    }

    /// Whether glibc raises the priority of its holder.
    pub(crate) fn has_ceiling(&self) -> bool {
        self.kind.load(Relaxed) & HAS_CEILING != 0
    }

    /// Makes a new mutex with a ceiling inherit priority instead. glibc raises a holder by setting its
    /// policy, which would end a task.
    pub(crate) fn replace_ceiling(&self) {
        const CEILING_SHIFT: u32 = 19;
        if self.has_ceiling() {
            self.kind.fetch_xor(HAS_CEILING | INHERITS, Relaxed);
            self.spins
                .store(self.word.swap(0, Relaxed) >> CEILING_SHIFT, Relaxed);
        }
    }

    /// The ceiling that it had, if that has been replaced.
    pub(crate) fn replaced_ceiling(&self) -> Option<&AtomicI32> {
        Some(&self.spins)
            .filter(|ceiling| self.kind.load(Relaxed) & INHERITS != 0 && ceiling.load(Relaxed) != 0)
    }

    /// Whether anybody holds it through the C library.
    pub(crate) fn is_locked(&self) -> bool {
        self.word.load(Relaxed) != 0
    }

    pub(crate) fn is_locked_by(&self, tid: c_int) -> bool {
        // A robust mutex that is not consistent has its holder only in the word.
        self.owner.load(Relaxed) == tid || self.word.load(Relaxed) & TID_MASK == tid
    }
}

/// `sem_t`.
#[repr(C)]
pub(crate) struct Semaphore {
    _value_and_waiters: AtomicU64,
    pub(crate) is_shared: AtomicU32,
}

/// `pthread_rwlock_t`.
#[repr(C)]
pub(crate) struct ReadWriteLock {
    _state: [AtomicU32; 7],
    pub(crate) is_shared: AtomicU32,
}

/// Whether a lock call that gave this left the mutex held.
pub(crate) fn holds(result: c_int) -> bool {
    result == 0 || result == libc::EOWNERDEAD
}

/// `pthread_cond_t`.
#[repr(C, align(8))]
#[derive(Default)]
pub(crate) struct Condition([AtomicU32; 12]);

const _: () = assert!(size_of::<Condition>() == size_of::<libc::pthread_cond_t>());

/// The word of a condition variable that holds its attributes. It has moved between versions.
static ATTRIBUTES: LazyLock<usize> = LazyLock::new(|| {
    let (probe, mut attributes) = (Condition::default(), std::mem::MaybeUninit::uninit());
    // SAFETY: Each object is initialised before it is used, and `probe` may be written to.
    unsafe {
        libc::pthread_condattr_init(attributes.as_mut_ptr());
        libc::pthread_condattr_setclock(attributes.as_mut_ptr(), libc::CLOCK_MONOTONIC);
        libc::pthread_cond_init(
            std::ptr::from_ref(&probe).cast_mut().cast(),
            attributes.as_ptr(),
        );
    }
    (probe.0.iter().position(|word| word.load(Relaxed) != 0)).unwrap_or_default()
});

impl Condition {
    /// Does now what a job would otherwise have to.
    pub(crate) fn learn_layout() {
        LazyLock::force(&ATTRIBUTES);
    }

    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.0[*ATTRIBUTES].load(Relaxed) & 1 != 0
    }

    pub(crate) fn clock(&self) -> clockid_t {
        match self.0[*ATTRIBUTES].load(Relaxed) & 2 {
            0 => libc::CLOCK_REALTIME,
            _ => libc::CLOCK_MONOTONIC,
        }
    }
}

/// The kernel's id of a thread, which is encoded in that of its clock.
pub(crate) fn tid_of(thread: libc::pthread_t) -> Option<c_int> {
    let mut clock = 0;
    // SAFETY: The program vouches for the thread, and `clock` is writable.
    (unsafe { libc::pthread_getcpuclockid(thread, &mut clock) } == 0).then_some(!(clock >> 3))
}

pub(crate) fn errno() -> c_int {
    // SAFETY: The thread's `errno` is always there.
    unsafe { *libc::__errno_location() }
}

pub(crate) fn set_errno(errno: c_int) {
    // SAFETY: As above.
    unsafe { *libc::__errno_location() = errno };
}

/// The C library's lock calls leave `errno` alone, and programs rely on that.
#[inline]
pub(crate) fn keeping_errno<R>(work: impl FnOnce() -> R) -> R {
    let (errno, result) = (errno(), work());
    set_errno(errno);
    result
}

/// The library's own work makes calls at which a thread can be cancelled, and could not be unwound.
#[inline]
pub(crate) fn without_cancellation<R>(work: impl FnOnce() -> R) -> R {
    const DISABLED: c_int = 1;
    unsafe extern "C-unwind" {
        fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
    }
    let mut state = 0;
    // SAFETY: `state` is writable.
    unsafe { pthread_setcancelstate(DISABLED, &raw mut state) };
    let result = work();
    // SAFETY: As above.
    unsafe { pthread_setcancelstate(state, &raw mut state) };
    result
}

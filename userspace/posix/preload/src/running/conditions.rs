//! Private condition variables whose mutex is a FRAP lock.
//!
//! The C library cannot free such a mutex for a waiter, and its signal can block. So each waiter takes a
//! slot of a table and sleeps on that. A signal wakes the most urgent one, as Linux would, and never waits.

use crate::glibc::errno;
use crate::real;
use crate::time::{Until, nap};
use libc::{c_int, c_void, timespec};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

/// A further waiter only naps, and then wakes for no reason, as POSIX allows.
const MOST_WAITERS: usize = 1024;
/// In place of a condition variable's address.
const FREE: usize = 0;
const RESERVED: usize = 1;
const CANCEL_AT_ONCE: c_int = 1;

struct Slot {
    /// The condition variable, until a signal has chosen the waiter.
    condition: AtomicUsize,
    /// The smallest is woken first.
    rank: AtomicU64,
    /// The futex. It counts the signals that have chosen the slot.
    signals: AtomicU32,
}

// SAFETY: It holds only numbers.
static SLOTS: [Slot; MOST_WAITERS] = unsafe { std::mem::zeroed() };
static USED: AtomicUsize = AtomicUsize::new(0);
static ARRIVALS: AtomicU64 = AtomicU64::new(0);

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
}

fn used() -> impl Iterator<Item = &'static Slot> {
    SLOTS.iter().take(USED.load(SeqCst))
}

impl Slot {
    fn enter(condition: usize, priority: u8) -> Option<&'static Self> {
        let index = SLOTS.iter().position(|slot| slot.change(FREE, RESERVED))?;
        let slot = &SLOTS[index];
        slot.rank.store(
            u64::from(!priority) << 56 | ARRIVALS.fetch_add(1, Relaxed),
            Relaxed,
        );
        USED.fetch_max(index + 1, SeqCst);
        slot.condition.store(condition, SeqCst);
        Some(slot)
    }

    fn change(&self, from: usize, to: usize) -> bool {
        self.condition
            .compare_exchange(from, to, SeqCst, SeqCst)
            .is_ok()
    }

    /// Frees the slot, and returns whether a signal had chosen it.
    fn leave(&self) -> bool {
        self.condition.swap(FREE, SeqCst) == RESERVED
    }

    /// Returns whether it slept until its time. A late wake-up that was meant for the slot's last
    /// waiter does not end the wait.
    fn sleep(&self, until: Option<Until<'_>>) -> bool {
        let clock = until.filter(|until| until.0 == libc::CLOCK_REALTIME);
        let operation = libc::FUTEX_WAIT_BITSET
            | libc::FUTEX_PRIVATE_FLAG
            | clock.map_or(0, |_| libc::FUTEX_CLOCK_REALTIME);
        let time = until.map(|Until(_, time)| timespec {
            tv_sec: time.tv_sec.max(0),
            ..*time
        });
        let time = time
            .as_ref()
            .map_or(0, |time| std::ptr::from_ref(time).expose_provenance());
        loop {
            let seen = self.signals.load(SeqCst) as usize;
            if self.condition.load(SeqCst) == RESERVED {
                return false;
            }
            let word = self.signals.as_ptr().expose_provenance();
            if sleep_cancellably([word, operation as usize, seen, time, 0, u32::MAX as usize])
                == libc::ETIMEDOUT
            {
                return true;
            }
        }
    }

    /// Returns whether its waiter was still waiting for `condition`.
    fn wake(&self, condition: usize) -> bool {
        let is_chosen = self.change(condition, RESERVED);
        if is_chosen {
            self.signals.fetch_add(1, SeqCst);
            let operation = (libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG) as usize;
            // SAFETY: The kernel touches no memory for this.
            unsafe {
                real::system_call(
                    libc::SYS_futex,
                    [self.signals.as_ptr().addr(), operation, 1],
                )
            };
        }
        is_chosen
    }
}

/// Returns the error number, if any. A cancellation can come at any instruction of this function, so
/// it must have no frame with anything to clean up.
#[inline(never)]
fn sleep_cancellably(arguments: [usize; 6]) -> c_int {
    let mut kind = 0;
    // SAFETY: The kernel only reads the word and the time.
    unsafe {
        pthread_setcanceltype(CANCEL_AT_ONCE, &raw mut kind);
        let result = real::system_call(libc::SYS_futex, arguments);
        pthread_setcanceltype(kind, &raw mut kind);
        if result < 0 { errno() } else { 0 }
    }
}

/// The parts of a wait that are the caller's.
pub(super) struct Waiter<'a> {
    /// Its priority, as the program gave it.
    pub(super) priority: u8,
    pub(super) unlock: &'a dyn Fn() -> c_int,
    /// Makes the call that it is given, which sleeps.
    pub(super) sleep: &'a dyn Fn(&dyn Fn() -> usize) -> usize,
    pub(super) lock: &'a dyn Fn() -> c_int,
}

pub(super) fn wait(condition: usize, until: Option<Until<'_>>, waiter: &Waiter<'_>) -> c_int {
    type Handler<'a> = &'a dyn Fn();
    extern "C" fn on_cancellation(handler: *mut c_void) {
        // SAFETY: `wait` gave this pointer, and its frame is still there.
        unsafe { (*handler.cast::<Handler<'_>>())() };
    }

    let slot = Slot::enter(condition, waiter.priority);
    let pass_signal_on = || {
        if slot.is_some_and(Slot::leave) {
            signal(condition, false);
        }
    };
    if let refusal @ 1.. = (waiter.unlock)() {
        pass_signal_on();
        return refusal;
    }
    let mut handler: Handler<'_> = &|| {
        pass_signal_on();
        (waiter.lock)();
    };
    let mut clean_up = CleanUp::default();
    // SAFETY: Both values stay in this frame until the handler is taken off again, or has run.
    unsafe {
        _pthread_cleanup_push(
            &raw mut clean_up,
            on_cancellation,
            (&raw mut handler).cast(),
        )
    };
    let sleep = || match slot {
        Some(slot) => slot.sleep(until).into(),
        None => {
            nap();
            until
                .and_then(Until::monotonic)
                .is_some_and(|time| time <= frap_uapi::clock::now())
                .into()
        }
    };
    let timed_out = (waiter.sleep)(&sleep) != 0;
    // SAFETY: It is the last handler that was put on.
    unsafe { _pthread_cleanup_pop(&raw mut clean_up, 0) };
    let was_signalled = slot.is_some_and(Slot::leave);
    match (waiter.lock)() {
        0 if timed_out && !was_signalled => libc::ETIMEDOUT,
        result => result,
    }
}

pub(super) fn signal(condition: usize, all: bool) {
    // A waiter that has been woken may be waiting again before a broadcast is over.
    let arrivals = ARRIVALS.load(Relaxed);
    let is_waiting = |slot: &&Slot| {
        slot.condition.load(SeqCst) == condition && slot.rank.load(Relaxed) << 8 >> 8 < arrivals
    };
    while let Some(slot) = used()
        .filter(is_waiting)
        .min_by_key(|slot| slot.rank.load(Relaxed))
    {
        if slot.wake(condition) && !all {
            return;
        }
    }
}

/// The child of a fork has none of its parent's waiters.
pub(super) fn forget_waiters() {
    used().for_each(|slot| _ = slot.leave());
}

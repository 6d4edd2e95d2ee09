//! Taking a free lock with no system call.
//!
//! Each lock has a word of memory that its users share with the kernel. It holds 0 while the lock
//! is free, the holder's [`Claim`] while the kernel does not know of the holder, and [`SLOW`] while
//! the lock's queue decides. Each thread also has an announcement, which names the lock that it may
//! be holding.
//!
//! A thread that holds a lock this way looks like any other to the scheduler. So before the kernel
//! takes its processor away, it reads the announcement and [adopts](Custody::adopt) the lock, which
//! makes the thread an ordinary holder. A thread that finds the word taken calls the kernel, which
//! [seizes](Custody::seize) the word. Either way the word becomes `SLOW`, so the holder's unlock
//! fails in user space and enters the kernel.
//!
//! Programs can write anything to both places. The kernel therefore makes one atomic operation on
//! the word for each step, never a loop, and does not read the word while the queue decides.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

use super::{Line, LockQueue, Parting};

/// The word's value while every lock and unlock must go through the kernel.
pub const SLOW: u64 = 1 << 31;

/// A word of shared memory. The model checker brings its own.
pub trait Word {
    /// As [`AtomicU64::load`].
    fn load(&self, order: Ordering) -> u64;
    /// As [`AtomicU64::store`].
    fn store(&self, value: u64, order: Ordering);
    /// As [`AtomicU64::swap`].
    fn swap(&self, value: u64, order: Ordering) -> u64;
    /// Whether [`AtomicU64::compare_exchange`] succeeded. A failure orders nothing.
    fn exchange(&self, old: u64, new: u64, order: Ordering) -> bool;
}

impl Word for AtomicU64 {
    #[inline(always)]
    fn load(&self, order: Ordering) -> u64 {
        self.load(order)
    }

    #[inline(always)]
    fn store(&self, value: u64, order: Ordering) {
        self.store(value, order);
    }

    #[inline(always)]
    fn swap(&self, value: u64, order: Ordering) -> u64 {
        self.swap(value, order)
    }

    #[inline(always)]
    fn exchange(&self, old: u64, new: u64, order: Ordering) -> bool {
        self.compare_exchange(old, new, order, Relaxed).is_ok()
    }
}

/// Names one thread in the role of one task. It is never 0, and never has the bit of [`SLOW`].
///
/// The generation tells the thread from an earlier one that played the same task.
pub const fn token(task: u16, generation: u32) -> u32 {
    (generation % 0x7fff + 1) << 16 | task as u32
}

/// What a holder puts in the word: its [`token`], and a number of its own choice for the section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim(u64);

impl Claim {
    /// The claim of `token` for its section of this number.
    #[inline(always)]
    pub const fn new(token: u32, section: u32) -> Self {
        Self((section as u64) << 32 | token as u64)
    }

    /// The holder's token.
    pub const fn token(self) -> u32 {
        self.0 as u32
    }

    /// The task that the token names.
    pub const fn task(self) -> u16 {
        self.0 as u16
    }

    /// The number that the holder gave its section, by which a trace matches its records.
    pub const fn section(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// In user space: announces lock number `lock`, and takes it if it is free.
    ///
    /// If this fails, call the kernel. The announcement stays until [`retract`].
    #[inline(always)]
    pub fn take(self, word: &impl Word, announcement: &impl Word, lock: u32) -> bool {
        announce(announcement, lock);
        // Acquire is for the protected data. Release keeps the announcement ahead of the claim.
        word.exchange(0, self.0, AcqRel)
    }

    /// In user space: frees the lock, unless the kernel knows of the holder. Then call the kernel.
    #[inline(always)]
    pub fn give_back(self, word: &impl Word) -> bool {
        // Release is for the protected data. Acquire keeps the retraction behind this.
        word.exchange(self.0, 0, AcqRel)
    }
}

/// In user space: says that the thread may be holding lock number `lock`.
#[inline(always)]
pub fn announce(announcement: &impl Word, lock: u32) {
    announcement.store(u64::from(lock) + 1, Relaxed);
}

/// In user space: says that the thread holds no lock, once that is true.
#[inline(always)]
pub fn retract(announcement: &impl Word) {
    announcement.store(0, Relaxed);
}

/// The lock that a thread has announced. Nothing says that there is such a lock.
#[inline(always)]
pub fn announced(announcement: &impl Word) -> Option<u32> {
    (announcement.load(Relaxed) as u32).checked_sub(1)
}

/// The kernel's side of one word, kept under the same spinlock as the lock's queue.
#[derive(Clone, Copy, Debug, Default)]
pub struct Custody {
    with_kernel: bool,
    unadopted: Option<Claim>,
}

impl Custody {
    /// Before a request: from now on the queue decides. Returns the claim that it found, if any.
    #[inline(always)]
    pub fn seize(&mut self, word: &impl Word, queue: &mut LockQueue<impl Line>) -> Option<Claim> {
        if core::mem::replace(&mut self.with_kernel, true) {
            return None;
        }
        let found = word.swap(SLOW, Acquire);
        self.unadopted = (found != 0).then_some(Claim(found));
        self.unadopted.inspect(|_| queue.find_held())
    }

    /// Like [`Custody::seize`], for a request that will not wait. It leaves a holder in user space
    /// undisturbed, and then returns false.
    pub fn seize_if_free(&mut self, word: &impl Word) -> bool {
        self.with_kernel = self.with_kernel || word.exchange(0, SLOW, Acquire);
        self.with_kernel
    }

    /// Returns the claim of `token`, if that thread took the lock in user space and still has it.
    /// The caller must then treat the thread as the holder.
    pub fn adopt(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        token: u32,
    ) -> Option<Claim> {
        if self.with_kernel {
            self.unadopted.filter(|claim| claim.token() == token)?;
            return self.unadopted.take();
        }
        let claim = Claim(word.load(Relaxed));
        // If the thread unlocks on another processor meanwhile, exactly one of the two succeeds.
        self.with_kernel = claim.token() == token && word.exchange(claim.0, SLOW, Acquire);
        self.with_kernel.then(|| {
            queue.find_held();
            claim
        })
    }

    /// The claim that a waiter found, until its thread is adopted.
    pub fn unadopted(&self) -> Option<Claim> {
        self.unadopted
    }

    /// Frees a lock whose word held something that no living holder put there.
    pub fn disown(&mut self, queue: &mut LockQueue<impl Line>, ring: impl FnMut(usize)) {
        if self.unadopted.take().is_some() {
            queue.release(Parting::Died, ring);
        }
    }

    /// After an unlock or a cancellation: lets user space take the lock again, unless that would
    /// overtake a waiter, or hide a holder's death from the next one.
    #[inline(always)]
    pub fn hand_back(&mut self, word: &impl Word, queue: &LockQueue<impl Line>) {
        if queue.is_idle() && queue.previous() == Parting::Unlocked && self.with_kernel {
            self.with_kernel = false;
            word.store(0, Release);
        }
    }
}

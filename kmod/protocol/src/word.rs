//! Taking a free lock, and giving up any lock, with no system call.
//!
//! Each lock has a word of memory that its users share with the kernel:
//!
//! | The word holds | When |
//! |---|---|
//! | 0 | The lock is free |
//! | A [`Claim`] | A thread holds the lock, and the kernel does not know |
//! | A claim and [`SLOW`] | The same, but others have come to wait in the lock's queue |
//! | [`VACATED`] | That thread has unlocked, and the first waiter has yet to notice |
//! | `SLOW` alone | The queue decides, so every lock and unlock enters the kernel |
//!
//! A thread whose claim is in the word looks like any other to the scheduler. It also has an
//! announcement, which names the lock that it may be holding. Before the kernel takes its processor
//! away, it reads the announcement and [adopts](Custody::adopt) the lock, which makes the thread an
//! ordinary holder. A thread that finds the word taken calls the kernel, which
//! [seizes](Custody::seize) the word, and may [lend](Custody::lend) it back when the thread's turn
//! comes.
//!
//! Programs can write anything to both places. The kernel therefore makes a fixed number of accesses
//! to the word for each step, never a loop, and takes no notice of it while the queue decides.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

use super::{Line, LockQueue, Parting};

/// The word's value while every lock and unlock must go through the kernel.
pub const SLOW: u64 = 1 << 31;

/// The word's value once a holder has unlocked in user space while others were waiting.
pub const VACATED: u64 = 1 << 32 | SLOW;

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
        announce(announcement, lock, self.section());
        // Acquire is for the protected data. Release keeps the announcement ahead of the claim.
        word.exchange(0, self.0, AcqRel)
    }

    /// In user space: frees the lock, if nobody has waited for it. Otherwise [pass it on](Self::pass_on).
    #[inline(always)]
    pub fn give_back(self, word: &impl Word) -> bool {
        // Release is for the protected data. Acquire keeps the retraction behind this.
        word.exchange(self.0, 0, AcqRel)
    }

    /// In user space: leaves the lock to the first waiter. If this fails too, call the kernel.
    #[inline(always)]
    pub fn pass_on(self, word: &impl Word) -> bool {
        // A thread that has no token would take `SLOW` alone for its own claim.
        self.token() != 0 && word.exchange(self.0 | SLOW, VACATED, AcqRel)
    }
}

/// In user space: says that the thread may be holding lock number `lock`, in this section.
#[inline(always)]
pub fn announce(announcement: &impl Word, lock: u32, section: u32) {
    announcement.store(
        u64::from(section) << 32 | u64::from(lock.wrapping_add(1)),
        Relaxed,
    );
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

/// The claim that the thread with `token` would have made, if it has announced lock number `lock`.
#[inline(always)]
pub fn announced_claim(announcement: &impl Word, lock: u32, token: u32) -> Option<Claim> {
    let value = announcement.load(Relaxed);
    (value as u32 == lock.wrapping_add(1)).then_some(Claim::new(token, (value >> 32) as u32))
}

/// The kernel's side of one word, kept under the same spinlock as the lock's queue.
///
/// # Invariants
///
/// - Unless `with_kernel`, the lock's queue is idle, and the word alone says whether the lock is held.
/// - While there is an `unadopted` claim, `with_kernel` is set and the queue counts the lock as held.
#[derive(Clone, Copy, Debug, Default)]
pub struct Custody {
    with_kernel: bool,
    unadopted: Option<Claim>,
}

impl Custody {
    /// Before each attempt to lock: from now on nobody overtakes the queue. Returns the claim that
    /// it found, if that is new to the kernel.
    ///
    /// That claim goes to `witness` first, while its thread cannot finish an unlock without the
    /// kernel. What `witness` records therefore comes before the records of the thread's next section.
    #[inline(always)]
    pub fn seize(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        ring: impl FnMut(usize),
        witness: impl FnOnce(Claim),
    ) -> Option<Claim> {
        if core::mem::replace(&mut self.with_kernel, true) {
            self.notice_unlock(word, queue, ring);
            return None;
        }
        // Setting the one bit would be a loop. A holder that unlocks between these two steps
        // enters the kernel, which is just as good.
        let found = word.swap(SLOW, Acquire);
        self.unadopted = (found != 0).then_some(Claim(found));
        self.unadopted.inspect(|&claim| {
            witness(claim);
            word.store(found | SLOW, Release);
            queue.find_held();
        })
    }

    /// Like [`Custody::seize`], for a request that will not wait. It leaves a holder in user space
    /// undisturbed, and then returns false.
    pub fn seize_if_free(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        ring: impl FnMut(usize),
    ) -> bool {
        self.notice_unlock(word, queue, ring);
        self.with_kernel = self.with_kernel || word.exchange(0, SLOW, Acquire);
        self.with_kernel
    }

    #[inline(always)]
    fn notice_unlock(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        ring: impl FnMut(usize),
    ) {
        if self.unadopted.is_some() && word.load(Relaxed) == VACATED {
            self.recall(word, queue, ring);
        }
    }

    /// Makes the unlock of an unadopted holder enter the kernel. Returns false if there is no such
    /// holder, or it has just unlocked. Waiters must not go to sleep before this.
    #[inline(always)]
    pub fn recall(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        ring: impl FnMut(usize),
    ) -> bool {
        if self.unadopted.is_some() && word.swap(SLOW, Acquire) == VACATED {
            self.unadopted = None;
            queue.release(Parting::Unlocked, ring);
        }
        self.unadopted.is_some()
    }

    /// After a grant: lets the new holder unlock in user space, as if it had locked there.
    ///
    /// The queue must [allow that](LockQueue::needs_no_unlock_call), and the holder must be
    /// [at its base priority](super::Processor::hold_unraised).
    #[inline(always)]
    pub fn lend(&mut self, word: &impl Word, queue: &mut LockQueue<impl Line>, claim: Claim) {
        self.with_kernel = queue.waiters().next().is_some();
        match self.with_kernel {
            true => self.unadopted = Some(claim),
            false => queue.release(Parting::Unlocked, |_| ()),
        }
        word.store(claim.0 | (u64::from(self.with_kernel) * SLOW), Relaxed);
    }

    /// Returns the claim of `token`, if it is in the word. The caller must then treat that thread as
    /// the holder.
    pub fn adopt(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        token: u32,
        ring: impl FnMut(usize),
    ) -> Option<Claim> {
        if self.with_kernel {
            self.unadopted.filter(|claim| claim.token() == token)?;
            self.recall(word, queue, ring);
            self.hand_back(word, queue);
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

    /// The claim for which others wait, until its thread is adopted or is seen to have unlocked.
    pub fn unadopted(&self) -> Option<Claim> {
        self.unadopted
    }

    /// Frees a lock whose word held something that no running holder put there.
    pub fn disown(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl Line>,
        mut ring: impl FnMut(usize),
    ) {
        if self.recall(word, queue, &mut ring) {
            self.unadopted = None;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_holder_cannot_leave_its_section_while_its_claim_is_being_witnessed() {
        let (word, announcement) = (AtomicU64::new(0), AtomicU64::new(0));
        let claim = Claim::new(token(3, 0), 7);
        assert!(claim.take(&word, &announcement, 0));
        let (mut queue, mut witnessed) = (<LockQueue>::default(), None);
        let witness =
            |found| witnessed = Some((found, claim.give_back(&word), claim.pass_on(&word)));
        let found = Custody::default().seize(&word, &mut queue, |_| (), witness);
        assert_eq!(
            (found, witnessed),
            (Some(claim), Some((claim, false, false)))
        );
        assert!(claim.pass_on(&word));
    }
}

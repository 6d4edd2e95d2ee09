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
//! away, it reads the announcement and [adopts](WordState::adopt) the lock, which makes the thread
//! an ordinary holder. A thread that finds the word taken calls the kernel, which puts the lock on
//! its [slow path](WordState::enter_slow_path). When the thread's turn comes, the kernel may [let
//! it unlock in user space](WordState::allow_fast_unlock) all the same.
//!
//! Programs can write anything to both places. The kernel therefore makes a fixed number of accesses
//! to the word for each step, never a loop, and takes no notice of it while the queue decides.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

use super::{LockQueue, QueueStorage, ReleaseCause};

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
    /// As [`AtomicU64::fetch_add`].
    fn fetch_add(&self, value: u64, order: Ordering) -> u64;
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
    fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        self.fetch_add(value, order)
    }

    #[inline(always)]
    fn exchange(&self, old: u64, new: u64, order: Ordering) -> bool {
        self.compare_exchange(old, new, order, Relaxed).is_ok()
    }
}

/// Names one thread while it is bound to one task. It is never 0, and never has the bit of
/// [`SLOW`].
///
/// The generation tells the thread from an earlier one that was bound to the same task.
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

    /// In user space: frees the lock, if nobody has waited for it. Otherwise [pass it on](Self::hand_off).
    #[inline(always)]
    pub fn unlock(self, word: &impl Word) -> bool {
        // Release is for the protected data. Acquire keeps the retraction behind this.
        word.exchange(self.0, 0, AcqRel)
    }

    /// In user space: leaves the lock to the first waiter. If this fails too, call the kernel.
    #[inline(always)]
    pub fn hand_off(self, word: &impl Word) -> bool {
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

/// What the kernel knows of one word. It is kept under the same spinlock as the lock's queue.
///
/// # Invariants
///
/// - Unless `slow`, the lock's queue is idle, and the word alone says whether the lock is held.
/// - While there is an `unadopted` claim, `slow` is set and the queue counts the lock as held.
#[derive(Clone, Copy, Debug, Default)]
pub struct WordState {
    slow: bool,
    unadopted: Option<Claim>,
}

impl WordState {
    /// Before each attempt to lock: sends every locker to the kernel, so that nobody overtakes the
    /// queue. Returns the claim that it found, if that is new to the kernel.
    ///
    /// That claim goes to `on_found` first, while its thread cannot finish an unlock without the
    /// kernel. What `on_found` records therefore comes before the records of the thread's next section.
    #[inline(always)]
    pub fn enter_slow_path(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
        on_found: impl FnOnce(Claim),
    ) -> Option<Claim> {
        if core::mem::replace(&mut self.slow, true) {
            self.notice_unlock(word, queue, notify);
            return None;
        }
        // Setting the one bit would be a loop. A holder that unlocks between these two steps
        // enters the kernel, which is just as good.
        let found = word.swap(SLOW, Acquire);
        self.unadopted = (found != 0).then_some(Claim(found));
        self.unadopted.inspect(|&claim| {
            on_found(claim);
            word.store(found | SLOW, Release);
            queue.mark_held();
        })
    }

    /// Like [`WordState::enter_slow_path`], for a request that will not wait. It leaves a holder in
    /// user space undisturbed, and then returns false.
    pub fn enter_slow_path_if_free(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
    ) -> bool {
        self.notice_unlock(word, queue, notify);
        self.slow = self.slow || word.exchange(0, SLOW, Acquire);
        self.slow
    }

    #[inline(always)]
    fn notice_unlock(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
    ) {
        if self.unadopted.is_some() && word.load(Relaxed) == VACATED {
            self.revoke_fast_unlock(word, queue, notify);
        }
    }

    /// Makes the unlock of an unadopted holder enter the kernel. Returns false if there is no such
    /// holder, or it has just unlocked. Waiters must not go to sleep before this.
    #[inline(always)]
    pub fn revoke_fast_unlock(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        notify: impl FnMut(usize),
    ) -> bool {
        if self.unadopted.is_some() && word.swap(SLOW, Acquire) == VACATED {
            self.unadopted = None;
            queue.release(ReleaseCause::Unlocked, notify);
        }
        self.unadopted.is_some()
    }

    /// After a grant: lets the new holder unlock in user space, as if it had locked there.
    ///
    /// The queue must [allow that](LockQueue::needs_no_unlock_call), and the holder must be
    /// [at its base priority](super::Processor::hold_unraised).
    #[inline(always)]
    pub fn allow_fast_unlock(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        claim: Claim,
    ) {
        self.slow = queue.waiters().next().is_some();
        if self.slow {
            self.unadopted = Some(claim)
        } else {
            queue.release(ReleaseCause::Unlocked, |_| ())
        }
        word.store(claim.0 | (u64::from(self.slow) * SLOW), Relaxed);
    }

    /// Returns the claim of `token`, if it is in the word. The caller must then treat that thread as
    /// the holder.
    pub fn adopt(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        token: u32,
        notify: impl FnMut(usize),
    ) -> Option<Claim> {
        if self.slow {
            self.unadopted.filter(|claim| claim.token() == token)?;
            self.revoke_fast_unlock(word, queue, notify);
            self.leave_slow_path(word, queue);
            return self.unadopted.take();
        }
        let claim = Claim(word.load(Relaxed));
        // If the thread unlocks on another processor meanwhile, exactly one of the two succeeds.
        self.slow = claim.token() == token && word.exchange(claim.0, SLOW, Acquire);
        self.slow.then(|| {
            queue.mark_held();
            claim
        })
    }

    /// The claim for which others wait, until its thread is adopted or is seen to have unlocked.
    pub fn unadopted(&self) -> Option<Claim> {
        self.unadopted
    }

    /// Frees a lock whose word held something that no running holder put there.
    pub fn discard_claim(
        &mut self,
        word: &impl Word,
        queue: &mut LockQueue<impl QueueStorage>,
        mut notify: impl FnMut(usize),
    ) {
        if self.revoke_fast_unlock(word, queue, &mut notify) {
            self.unadopted = None;
            queue.release(ReleaseCause::Died, notify);
        }
    }

    /// After an unlock or a cancellation: lets user space take the lock again, unless that would
    /// overtake a waiter, or hide a holder's death from the next one.
    #[inline(always)]
    pub fn leave_slow_path(&mut self, word: &impl Word, queue: &LockQueue<impl QueueStorage>) {
        if queue.is_idle() && queue.previous() == ReleaseCause::Unlocked && self.slow {
            self.slow = false;
            word.store(0, Release);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_holder_cannot_leave_its_section_while_its_claim_is_being_recorded() {
        let (word, announcement) = (AtomicU64::new(0), AtomicU64::new(0));
        let claim = Claim::new(token(3, 0), 7);
        assert!(claim.take(&word, &announcement, 0));
        let (mut queue, mut seen) = (<LockQueue>::default(), None);
        let on_found = |found| seen = Some((found, claim.unlock(&word), claim.hand_off(&word)));
        let found = WordState::default().enter_slow_path(&word, &mut queue, |_| (), on_found);
        assert_eq!((found, seen), (Some(claim), Some((claim, false, false))));
        assert!(claim.hand_off(&word));
    }
}

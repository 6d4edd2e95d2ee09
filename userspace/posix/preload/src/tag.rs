//! What the library remembers about a lock, kept inside it if it is a plain mutex.
//!
//! A new mutex is all zero, so memory that is used again starts afresh, and finding the tag needs no
//! table. The tag holds the mutex's address, by which a copy is noticed. Programs do move mutexes that
//! they have initialised, as with `realloc`, so one that has not been taken yet keeps its tag.

use crate::lock::Lock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

const UNUSED: u64 = 1 << 63;
const ADDRESS_SHIFT: u32 = 16;

/// The tags of locks that have no room for one, and of process-shared mutexes, which may outlive the
/// program and would mislead the next. Each is with its lock's address, near the place that this hashes to.
static TABLE: [(AtomicUsize, AtomicU64); 1 << TABLE_BITS] =
    [const { (AtomicUsize::new(0), AtomicU64::new(0)) }; 1 << TABLE_BITS];
const TABLE_BITS: u32 = 16;
const MOST_PROBES: usize = 64;

pub(crate) const TOO_MANY_LOCKS: &str = "a process has tens of thousands of locks that are not plain mutexes, and frap cannot follow them all";

/// The values are the mode's to choose.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum State {
    New,
    /// It has been initialised, here or elsewhere, and never taken.
    Unused(u32),
    Known(u16),
}

#[derive(Clone, Copy)]
pub(crate) struct Tag<'a> {
    word: &'a AtomicU64,
    address: u64,
}

impl<'a> Tag<'a> {
    /// There is none if the table is full.
    pub(crate) fn of(lock: Lock<'a>) -> Option<Self> {
        let Some(mutex) = lock.private_mutex() else {
            return Self::in_table(lock.address());
        };
        Some(Self {
            word: &mutex.spare,
            address: mutex.address() as u64,
        })
    }

    /// That of any lock but a private mutex. The lock itself may be gone.
    pub(crate) fn in_table(address: usize) -> Option<Self> {
        let is_ours = |slot: &AtomicUsize| match slot.load(Relaxed) {
            0 => (slot.compare_exchange(0, address, Relaxed, Relaxed))
                .map_or_else(|owner| owner == address, |_| true),
            other => other == address,
        };
        let first = (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - TABLE_BITS);
        let mut slots = (0..MOST_PROBES).map(|step| &TABLE[(first as usize + step) % TABLE.len()]);
        let word = &slots.find(|(owner, _)| is_ours(owner))?.1;
        Some(Self {
            word,
            address: address as u64,
        })
    }

    fn decode(self, word: u64) -> State {
        match word {
            UNUSED.. => State::Unused(word as u32),
            _ if word >> ADDRESS_SHIFT == self.address => State::Known(word as u16),
            _ => State::New,
        }
    }

    fn encode(self, state: State) -> u64 {
        match state {
            State::New => 0,
            State::Unused(value) => UNUSED | u64::from(value),
            State::Known(value) => self.address << ADDRESS_SHIFT | u64::from(value),
        }
    }

    pub(crate) fn get(self) -> State {
        self.decode(self.word.load(Acquire))
    }

    pub(crate) fn set(self, state: State) {
        self.word.store(self.encode(state), Release);
    }

    /// Makes the change that `change` asks for, if any, and gives the state before it.
    pub(crate) fn update(self, change: impl Fn(State) -> Option<State>) -> Result<State, State> {
        let changed = |word| change(self.decode(word)).map(|state| self.encode(state));
        let before = self.word.fetch_update(AcqRel, Acquire, changed);
        before
            .map(|word| self.decode(word))
            .map_err(|word| self.decode(word))
    }
}

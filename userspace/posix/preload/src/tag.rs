//! What the library remembers about a mutex, kept inside the mutex.
//!
//! A new mutex is all zero, so memory that is used again starts afresh, and finding the tag needs no
//! table. The tag holds the mutex's address, by which a copy is noticed. Programs do move mutexes that
//! they have initialised, as with `realloc`, so one that has not been taken yet keeps its tag.

use crate::glibc::Mutex;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

const UNUSED: u64 = 1 << 63;
const ADDRESS_SHIFT: u32 = 16;

/// The tags of robust mutexes, which have no room, and of process-shared ones, which may outlive the
/// program and would mislead the next.
static SHARED_TAGS: [(AtomicUsize, AtomicU64); 1024] =
    [const { (AtomicUsize::new(0), AtomicU64::new(0)) }; 1024];

pub(crate) const TOO_MANY_SHARED: &str = "a process has more than 1,024 robust or process-shared mutexes, and frap cannot follow the rest";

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
    /// There is none if the process has too many shared mutexes.
    pub(crate) fn of(mutex: &'a Mutex) -> Option<Self> {
        let address = mutex.address();
        let is_ours = |slot: &AtomicUsize| match slot.load(Relaxed) {
            0 => (slot.compare_exchange(0, address, Relaxed, Relaxed))
                .map_or_else(|owner| owner == address, |_| true),
            other => other == address,
        };
        let word = if mutex.is_shared() {
            &SHARED_TAGS.iter().find(|(owner, _)| is_ours(owner))?.1
        } else {
            &mutex.spare
        };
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

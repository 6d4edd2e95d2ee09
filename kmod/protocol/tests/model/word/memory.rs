//! A word of loom's memory, as one party reaches it.

use frap_protocol::word::{Word, SLOW, VACATED};
use loom::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{self, Relaxed};

use super::Fault;

/// The accesses to a lock's word whose ordering protects the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Take,
    Unlock,
    HandOff,
    EnterSlowPath,
    LeaveSlowPath,
}

pub(super) struct View<'a> {
    pub word: &'a AtomicU64,
    pub fault: Option<Fault>,
    /// Runs before each access, and says whether the party is still there to make it.
    pub before: &'a dyn Fn() -> bool,
}

impl View<'_> {
    fn order(&self, access: Access, order: Ordering) -> Ordering {
        if self.fault == Some(Fault::Relaxed(access)) {
            Relaxed
        } else {
            order
        }
    }
}

impl Word for View<'_> {
    fn load(&self, order: Ordering) -> u64 {
        self.word.load(order)
    }

    fn store(&self, value: u64, order: Ordering) {
        if (self.before)() {
            self.word
                .store(value, self.order(Access::LeaveSlowPath, order));
        }
    }

    fn swap(&self, value: u64, order: Ordering) -> u64 {
        match self
            .word
            .swap(value, self.order(Access::EnterSlowPath, order))
        {
            VACATED if self.fault == Some(Fault::RevocationMissesUnlock) => SLOW,
            found => found,
        }
    }

    fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        self.word.fetch_add(value, order)
    }

    fn exchange(&self, old: u64, new: u64, order: Ordering) -> bool {
        let order = match (new, self.fault) {
            (SLOW, Some(Fault::AdoptionLeavesWord)) => return true,
            (SLOW, Some(Fault::AdoptionIsTwoSteps)) => {
                self.word.swap(SLOW, order);
                return true;
            }
            (SLOW, _) => order,
            (VACATED, _) => self.order(Access::HandOff, order),
            (0, _) => self.order(Access::Unlock, order),
            _ => self.order(Access::Take, order),
        };
        (self.before)() && (self.word.compare_exchange(old, new, order, Relaxed)).is_ok()
    }
}

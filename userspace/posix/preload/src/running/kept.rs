//! The scheduling that the program has given a thread, kept while the thread's task takes its place.

use crate::scheduling::Cpus;
use frap_posix::Policy;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed};

const POLICY_WORDS: usize = size_of::<Policy>() / 8;

/// Any thread of the process may read and set it.
#[derive(Default)]
pub(super) struct Kept {
    /// The id of the thread that is the task, or 0.
    pub(super) tid: AtomicI32,
    policy: [AtomicU64; POLICY_WORDS],
    cpus: [AtomicU64; 16],
}

fn store<const N: usize>(to: &[AtomicU64; N], words: [u64; N]) {
    to.iter()
        .zip(words)
        .for_each(|(to, word)| to.store(word, Relaxed));
}

fn load<const N: usize>(from: &[AtomicU64; N]) -> [u64; N] {
    from.each_ref().map(|word| word.load(Relaxed))
}

impl Kept {
    pub(super) fn policy(&self) -> Policy {
        // SAFETY: It holds only numbers, with no padding.
        unsafe { std::mem::transmute::<[u64; POLICY_WORDS], Policy>(load(&self.policy)) }
    }

    pub(super) fn set_policy(&self, policy: Policy) {
        // SAFETY: As above.
        store(&self.policy, unsafe {
            std::mem::transmute::<Policy, [u64; POLICY_WORDS]>(policy)
        });
    }

    pub(super) fn cpus(&self) -> Cpus {
        load(&self.cpus)
    }

    pub(super) fn set_cpus(&self, cpus: &Cpus) {
        store(&self.cpus, *cpus);
    }
}

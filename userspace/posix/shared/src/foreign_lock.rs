//! The C library's locks that frap does not take over.

use serde::{Deserialize, Serialize};
use std::fmt;

/// A kind of lock that stays with the C library, so that no bound counts the wait for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum ForeignLock {
    Semaphore,
    Spin,
    ReadWrite,
    C11,
    Barrier,
    File,
}

impl ForeignLock {
    /// Every kind.
    pub const ALL: [Self; 6] = [
        Self::Semaphore,
        Self::Spin,
        Self::ReadWrite,
        Self::C11,
        Self::Barrier,
        Self::File,
    ];

    /// Its place in a set of kinds.
    pub fn bit(self) -> u8 {
        1 << self as u8
    }
}

/// What follows the name of the task that uses one.
impl fmt::Display for ForeignLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self {
            Self::Semaphore => "a semaphore",
            Self::Spin => "a spin lock",
            Self::ReadWrite => "a read-write lock",
            Self::C11 => "a C11 mutex",
            Self::Barrier => "a barrier",
            Self::File => "a file lock",
        };
        write!(
            f,
            "uses {kind}, which frap does not take over and no bound counts"
        )
    }
}

//! The rules of FRAP: the lock queue and word, dispatching, jobs and the spin-priority table. Those
//! of MrsP and Hybrid are in [`persistent`], and those of LITMUS^RT's own locks in [`semaphore`].
//!
//! The kernel module, the client library, the simulator and the model checker all run this code. It
//! is plain data that never allocates.
//! The caller provides the mutual exclusion, and takes a [`Processor`] before a
//! [`LockQueue`].
//!
//! ```
//! use frap_protocol::{Access, LockQueue, Priority, Processor};
//!
//! let (mut near, mut far) = (Processor::<2>::new(0), Processor::<2>::new(1));
//! let mut lock = LockQueue::new();
//! let priority = |number| Priority::base(number).unwrap();
//! let holder = far.add(priority(9), 0).unwrap();
//! let spinner = near.add(priority(9), 1).unwrap();
//! let urgent = near.add(priority(1), 2).unwrap();
//! far.wake(holder);
//! near.wake(spinner);
//!
//! let access = Access::global(priority(5));
//! assert!(far.try_lock(holder, access, &mut lock).acquired.is_some());
//! assert!(near.try_lock(spinner, access, &mut lock).acquired.is_none());
//!
//! // A task above the spin priority preempts, which cancels the request.
//! near.wake(urgent);
//! assert_eq!(near.most_urgent(), Some(urgent));
//! assert!(near.cancel(spinner, &mut lock, |_cpu| ()));
//! assert_eq!(lock.waiters().count(), 0);
//! ```
#![cfg_attr(not(MODULE), no_std)]
#![forbid(unsafe_code)]

mod jobs;
mod journal;
pub mod persistent;
mod priority;
mod processor;
mod queue;
mod rank;
mod ready;
pub mod semaphore;
mod table;
pub mod word;

pub use self::jobs::{first_release, is_due, Jobs, Timing};
pub use self::journal::{layout as journal_layout, Journal, Record};
pub use self::priority::{Access, Priority};
pub use self::processor::{Attempt, LockPhase, Processor};
pub use self::queue::{
    Acquired, LockQueue, QueueEntry, QueueStorage, ReleaseCause, TaskSlot, MAX_CPUS,
};
pub use self::rank::Rank;
pub use self::ready::Slot;
pub use self::table::{Entry, Fault, Refusal, Table, TableError};

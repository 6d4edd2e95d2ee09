// SPDX-License-Identifier: GPL-2.0

//! What threads share. This is data only, and knows no thread.

mod admission;
mod lock;
mod role;
mod semaphore;
mod system;

pub(crate) use admission::{Admission, Lease, ADMISSION};
pub(crate) use lock::{Contest, Lock, Table};
pub(crate) use role::{Presence, Role};
pub(crate) use semaphore::Semaphore;
pub(crate) use system::{Limits, System};

// SPDX-License-Identifier: GPL-2.0

//! What threads share. This is data only, and knows no thread.

mod admission;
mod lock;
mod pipeline;
mod semaphore;
mod system;
mod task;

pub(crate) use admission::{Admission, Lease, ADMISSION};
pub(crate) use lock::{Contention, Lock, Table};
pub(crate) use pipeline::Stage;
pub(crate) use semaphore::Semaphore;
pub(crate) use system::{Limits, System};
pub(crate) use task::{RunState, SystemTask};

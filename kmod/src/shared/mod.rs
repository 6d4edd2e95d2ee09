// SPDX-License-Identifier: GPL-2.0

//! What threads share. This is data only, and knows no thread.

mod admission;
mod lock;

pub(crate) use admission::{Admission, ADMISSION};
pub(crate) use lock::{Lock, Table};

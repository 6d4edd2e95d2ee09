// SPDX-License-Identifier: GPL-2.0

//! LITMUS^RT's own locks: the rules of `kmod/protocol/src/stock`, applied to real threads.
//!
//! Every waiter has a seat, by which it is found and woken. One that is taken out of the real-time
//! policy stops waiting. A holder keeps its lock wherever it goes.

mod registry;
mod release;
mod request;

pub(crate) use registry::{close, open, Registry, REGISTRY};
pub(crate) use release::{unlock, unseat};
pub(crate) use request::lock;

use crate::protocol::stock::{Caller, Owner};
use crate::protocol::Priority;
use crate::thread::Locked;

fn owner(it: &Locked<'_>) -> Owner {
    core::ptr::from_ref(it.thread) as Owner
}

/// `None` unless the thread is real-time.
fn caller(it: &Locked<'_>) -> Option<Caller> {
    let priority = Priority::base(it.params().priority)?;
    Some(Caller::new(owner(it), it.seat()?.into(), priority))
}

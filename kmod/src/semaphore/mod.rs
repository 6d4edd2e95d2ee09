// SPDX-License-Identifier: GPL-2.0

//! LITMUS^RT's own locks: the rules of `kmod/protocol/src/semaphore`, applied to real threads.
//!
//! Every waiter has a slot, by which it is found and woken. One that is taken out of the real-time
//! policy stops waiting. A holder keeps its lock wherever it goes.

mod registry;
mod release;
mod request;

pub(crate) use registry::{close, open, Registry, REGISTRY};
pub(crate) use release::{on_leave, unlock};
pub(crate) use request::lock;

use crate::protocol::semaphore::{Caller, Owner};
use crate::protocol::Priority;
use crate::thread::Locked;

fn owner(state: &Locked<'_>) -> Owner {
    core::ptr::from_ref(state.thread) as Owner
}

/// `None` unless the thread is real-time.
fn caller(state: &Locked<'_>) -> Option<Caller> {
    let priority = Priority::base(state.params().priority)?;
    Some(Caller {
        owner: owner(state),
        location: state.location()?.into(),
        priority,
    })
}

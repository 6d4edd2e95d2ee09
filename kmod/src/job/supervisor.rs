// SPDX-License-Identifier: GPL-2.0

//! Ending a system's members with the thread that supervises them.
//!
//! No process can do this for its own `SIGKILL`, and Linux's parent-death signal reaches only
//! children, and not theirs.

use crate::shared::System;
use crate::sys::task;
use crate::thread::Thread;
use core::sync::atomic::Ordering::SeqCst;
use kernel::{prelude::*, sync::Arc, task::Task};

/// Makes the current thread its system's supervisor. `EBUSY` if that has had one.
pub(crate) fn appoint(thread: &Thread) -> Result {
    let state = thread.lock();
    let supervisor = &state.system().ok_or(ESRCH)?.supervisor;
    let appointed = supervisor.compare_exchange(0, thread.task.pid() as u32, SeqCst, SeqCst);
    appointed.map(drop).or(Err(EBUSY))
}

/// The current thread is exiting.
pub(crate) fn on_exit(thread: &Thread) {
    let id = thread.task.pid() as u32;
    let system = thread.lock().system().cloned();
    let Some(system) = system.filter(|system| system.supervisor.load(SeqCst) == id) else {
        return;
    };
    system.has_ended.store(true, SeqCst);
    for other in Thread::all() {
        let is_member = (other.lock().system()).is_some_and(|its| Arc::ptr_eq(its, &system));
        if is_member && task::process_id(&other.task) != task::process_id(&thread.task) {
            task::kill(&other.task);
        }
    }
}

/// The current thread's child has become a member. [`on_exit`] may have looked for it too early.
pub(crate) fn on_fork(system: &System, child: &Task) {
    if system.has_ended.load(SeqCst) && task::process_id(child) != task::process_id(current!()) {
        task::kill(child);
    }
}

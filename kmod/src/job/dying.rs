// SPDX-License-Identifier: GPL-2.0

//! The processor time that a thread gets to die.
//!
//! An exit can take any time, since it frees the process's memory, and the bounds allow for none of
//! it. They do allow for the task's jobs, and no more of those will come. So the exit keeps the task's
//! priority for what the last job left of its budget, and then for one budget in each period. To the
//! other tasks, that is a task which goes on as its file says.

use crate::sys::plugin::{self, Reserve};
use crate::sys::{cpu, task};
use crate::thread::{Locked, Thread};

/// Shorter periods are taken several at a time, so that their timer cannot keep a processor to
/// itself.
const SHORTEST_PERIOD_NS: u64 = 50_000;

pub(crate) fn reserve(state: &Locked<'_>) -> Reserve {
    let params = state.params();
    let periods = SHORTEST_PERIOD_NS.div_ceil(params.period.max(1));
    // Linux's times are signed.
    let time = |ns: u64| ns.min(i64::MAX as u64);
    Reserve {
        at_once: time(state.jobs().budget_left(cpu::now())),
        budget: time(params.exec_cost * periods),
        period: time(params.period * periods),
    }
}

/// A thread must run to notice that it has been killed, and one that never ends may be ahead of it.
/// As one of Linux's tasks, it can go to another processor, or run in a slice.
pub(crate) fn evict_if_killed(thread: &Thread) {
    if task::is_killed(&thread.task) && task::is_real_time(&thread.task) {
        plugin::evict(&thread.task);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Ending a job that has used up its budget.
//!
//! The thread is asked to end the job itself on its way to user mode, where it holds none of Linux's
//! locks and can simply sleep. If it is still in the kernel at the next tick, the job is ended for it.
//! It then goes on below every other task, Linux's included, until its next release.

use super::sequence;
use crate::lock::adoption::adopt;
use crate::sys::{cpu, plugin};
use crate::thread::{Completion, Locked, SyncRelease, Thread};
use crate::uapi;

/// The budget that the job has used, and what it has left.
pub(crate) fn used_and_left(state: &Locked<'_>) -> (u64, u64) {
    let now = cpu::now();
    (state.jobs().executed(now), state.jobs().budget_left(now))
}

fn is_exhausted(state: &Locked<'_>) -> bool {
    state.params().budget_policy != uapi::LITMUS_BUDGET_NONE
        && state.job().sync_release() == SyncRelease::None
        && state.jobs().is_exhausted(cpu::now())
}

/// For callers under the run-queue lock, where the thread cannot be notified directly.
pub(crate) fn check(state: &Locked<'_>) {
    if state.job().pending_completion().is_some() || is_exhausted(state) {
        state.thread.budget_timer.start(0);
    }
}

pub(crate) fn on_timer(thread: &Thread) {
    let mut state = thread.lock();
    adopt(&mut state);
    let mut changed = None;
    if state.job().pending_completion() == Some(Completion::Forced)
        && !state.uses_spin_lock()
        && !thread.page.in_section()
    {
        // It fails only if the thread has left the policy, and then nothing is due.
        let _ = sequence::end(&mut state, Completion::Forced, None);
        let awaited = state.jobs().awaits_release();
        changed = sequence::throttle(&mut state, awaited);
    } else if state.job().pending_completion().is_none() {
        let exhausted = is_exhausted(&state);
        let Some(job) = state.job_mut().filter(|_| exhausted) else {
            return;
        };
        job.defer_completion(Completion::Forced);
    }
    drop(state);
    plugin::call_on_user_return(&thread.task);
    if let Some(cpu) = changed {
        plugin::reconsider(cpu);
    }
}

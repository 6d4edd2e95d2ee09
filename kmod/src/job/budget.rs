// SPDX-License-Identifier: GPL-2.0

//! Ending a job that has used up its budget.
//!
//! The thread is asked to end the job itself on its way to user mode, where it holds none of Linux's
//! locks and can simply sleep. If it is still in the kernel at the next tick, the job is ended for it.
//! It then goes on below every other task, Linux's included, until its next release.

use super::sequence;
use crate::lock::adoption::adopt;
use crate::sys::{cpu, plugin};
use crate::thread::{Ending, Locked, Start, Thread};
use crate::uapi;

/// The budget that the job has used, and what it has left.
pub(crate) fn used_and_left(it: &Locked<'_>) -> (u64, u64) {
    let now = cpu::now();
    (it.jobs().executed(now), it.jobs().budget_left(now))
}

fn is_spent(it: &Locked<'_>) -> bool {
    it.params().budget_policy != uapi::LITMUS_BUDGET_NONE
        && it.job().sync_release() == Start::NotAsked
        && it.jobs().is_spent(cpu::now())
}

/// For callers under the run-queue lock, where the thread cannot be notified directly.
pub(crate) fn check(it: &Locked<'_>) {
    if it.job().pending_completion().is_some() || is_spent(it) {
        it.thread.budget_timer.start(0);
    }
}

pub(crate) fn on_timer(thread: &Thread) {
    let mut it = thread.lock();
    adopt(&mut it);
    let mut changed = None;
    if it.job().pending_completion() == Some(Ending::Forced)
        && !it.uses_spin_lock()
        && !thread.page.in_section()
    {
        // It fails only if the thread has left the policy, and then nothing is due.
        let _ = sequence::end(&mut it, Ending::Forced, None);
        let awaited = it.jobs().is_awaited();
        changed = sequence::throttle(&mut it, awaited);
    } else if it.job().pending_completion().is_none() {
        let spent = is_spent(&it);
        let Some(job) = it.job_mut().filter(|_| spent) else {
            return;
        };
        job.defer_completion(Ending::Forced);
    }
    drop(it);
    plugin::call_on_user_return(&thread.task);
    if let Some(cpu) = changed {
        plugin::reconsider(cpu);
    }
}

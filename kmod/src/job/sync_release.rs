// SPDX-License-Identifier: GPL-2.0

//! Synchronous release: threads wait together, and start their next jobs from one time.

use super::completion;
use crate::protocol::is_due;
use crate::sys::task::{self, Signals};
use crate::sys::{cpu, memory::Global};
use crate::thread::{Completion, JobState, SyncRelease, Thread};
use crate::trace::schedule;
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode};
use kernel::sync::{new_mutex, Arc, Mutex};

pub(crate) static WAITERS: Global<Waiters> = Global::new();

/// How far off the release is if the time asked for has passed.
const DEFAULT_DELAY_NS: u64 = 1_000_000_000;

#[pin_data]
pub(crate) struct Waiters {
    #[pin]
    threads: Mutex<RBTree<usize, Arc<Thread>>>,
}

fn key(thread: &Thread) -> usize {
    core::ptr::from_ref(thread) as usize
}

impl Waiters {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { threads <- new_mutex!(RBTree::new()) })
    }

    pub(crate) fn count(&self) -> usize {
        let threads = self.threads.lock();
        let waits =
            |thread: &&Arc<Thread>| thread.lock().job().sync_release() == SyncRelease::Waiting;
        threads.values().filter(waits).count()
    }

    /// Returns when the current thread runs its released job.
    pub(crate) fn wait(&self, thread: &Arc<Thread>) -> Result {
        self.join(thread)?;
        let slept = task::sleep_until(Signals::Any, || {
            thread.lock().job().sync_release() != SyncRelease::Waiting
        });
        let start = thread
            .lock()
            .job_mut()
            .and_then(JobState::take_sync_release);
        if let Some(start) = start {
            return completion::complete_and_wait(
                thread.lock(),
                Completion::Voluntary,
                Some(start),
            );
        }
        self.threads.lock().remove(&key(thread));
        // Without a signal, it was taken out of the policy.
        slept.and(Err(EPERM))
    }

    fn join(&self, thread: &Arc<Thread>) -> Result {
        let node = RBTreeNode::new(key(thread), thread.clone(), GFP_KERNEL)?;
        let mut threads = self.threads.lock();
        thread.lock().job_mut().ok_or(EPERM)?.await_sync_release();
        threads.insert(node);
        Ok(())
    }

    /// Returns how many threads it released.
    pub(crate) fn release(&self, start: u64) -> usize {
        let now = cpu::now();
        let start = if is_due(start, now) {
            now + DEFAULT_DELAY_NS
        } else {
            start
        };
        schedule::system_release(start);
        let threads = core::mem::take(&mut *self.threads.lock());
        let mut released = 0;
        for thread in threads.values() {
            let waited = thread
                .lock()
                .job_mut()
                .is_some_and(|job| job.set_sync_release(start));
            if waited {
                thread.task.wake_up();
                released += 1;
            }
        }
        released
    }
}

//! What the calling thread is at this moment: no task, a task in its loop, or one only for a section.

use super::kept::Kept;
use crate::scheduling::{self, is_under_plugin};
use crate::thread;
use frap_client::Task;
use frap_posix::{Call, Policy};
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    None,
    Looping,
    /// It is outside its loop, and is its task while it holds this many FRAP locks.
    Borrowing(u32),
    Background,
}

/// What a job has done that the file does not allow for. It is told at the job's end, since what
/// follows a thread's last job is its ending.
#[derive(Clone, Copy)]
pub(super) enum Unlisted {
    Wait { call: Call, site: usize },
    Semaphore { address: usize, site: usize },
}

/// It has no destructor, since others may still take locks.
pub(super) struct ThreadTask {
    pub(super) role: Cell<Role>,
    /// The task that it is or last was.
    pub(super) task: Cell<Option<usize>>,
    handle: Cell<Option<ManuallyDrop<Task>>>,
    kept: Cell<Option<&'static Kept>>,
    number: Cell<Option<u32>>,
    /// It has had its complaint, and gets no role.
    pub(super) is_refused: Cell<bool>,
    pub(super) has_complained: Cell<bool>,
    pub(super) ordinary_waits: Cell<u32>,
    pub(super) unlisted_waits: Cell<u32>,
    /// The waits that have ended its jobs, and how many of those returned before their time.
    pub(super) waits: Cell<u64>,
    pub(super) early_returns: Cell<u64>,
    pub(super) unlisted: Cell<Option<Unlisted>>,
    /// If the program gave it `SCHED_DEADLINE`, when its period last began.
    pub(super) period_start: Cell<Option<Duration>>,
    /// Whether it is among the shared memory's live tasks.
    pub(super) is_counted: Cell<bool>,
    pub(super) held_as_stranger: Cell<u32>,
}

thread_local! {
    static TASK: ThreadTask = const {
        ThreadTask {
            role: Cell::new(Role::None),
            task: Cell::new(None),
            handle: Cell::new(None),
            kept: Cell::new(None),
            number: Cell::new(None),
            is_refused: Cell::new(false),
            has_complained: Cell::new(false),
            ordinary_waits: Cell::new(0),
            unlisted_waits: Cell::new(0),
            waits: Cell::new(0),
            early_returns: Cell::new(0),
            unlisted: Cell::new(None),
            period_start: Cell::new(None),
            is_counted: Cell::new(false),
            held_as_stranger: Cell::new(0),
        }
    };
}

impl ThreadTask {
    #[inline]
    pub(super) fn with<R>(work: impl FnOnce(&Self) -> R) -> R {
        TASK.with(work)
    }

    pub(super) fn is_looping(&self) -> bool {
        self.role.get() == Role::Looping
    }

    pub(super) fn is_borrowing(&self) -> bool {
        matches!(self.role.get(), Role::Borrowing(_))
    }

    /// The scheduling that the program gave it, while it has a role.
    pub(super) fn kept(&self) -> Option<&'static Kept> {
        self.kept.get()
    }

    /// The policy that the program gave it, whether or not it has a role.
    pub(super) fn own_policy(&self) -> Option<Policy> {
        self.kept().map(Kept::policy).or_else(|| Policy::of(0))
    }

    /// Tells the threads of the process apart.
    pub(super) fn number(&self) -> u32 {
        static NUMBERED: AtomicU32 = AtomicU32::new(0);
        let number = self
            .number
            .get()
            .unwrap_or_else(|| NUMBERED.fetch_add(1, Relaxed));
        self.number.set(Some(number));
        number
    }

    pub(super) fn enter(&self, role: Role, handle: Task, kept: &'static Kept) {
        kept.tid.store(frap_uapi::sched::tid(), Relaxed);
        self.handle.set(Some(ManuallyDrop::new(handle)));
        self.kept.set(Some(kept));
        self.role.set(role);
    }

    /// Counts the FRAP locks that a borrower holds, and gives its task back with the last.
    pub(super) fn count_section(&self, change: i32) {
        if let Role::Borrowing(held) = self.role.get() {
            match held.saturating_add_signed(change) {
                0 => self.leave(),
                held => self.role.set(Role::Borrowing(held)),
            }
        }
    }

    /// Gives the task back. The thread gets the scheduling that the program last set for it.
    pub(super) fn leave(&self) {
        let (Some(handle), Some(kept)) = (self.handle.take(), self.kept.take()) else {
            return;
        };
        thread::as_library(|| {
            let policy = Policy::of(0).filter(|_| !is_under_plugin(0));
            let (policy, cpus) = (policy.unwrap_or_else(|| kept.policy()), kept.cpus());
            kept.tid.store(0, Relaxed);
            drop(ManuallyDrop::into_inner(handle));
            // It must not wait to be moved as an ordinary thread, but `SCHED_DEADLINE` needs every processor.
            if policy.number != libc::SCHED_DEADLINE {
                scheduling::apply_policy(policy);
            }
            scheduling::apply_cpus(&cpus);
            if policy.number == libc::SCHED_DEADLINE {
                scheduling::apply_policy(policy);
            }
        });
        self.role.set(Role::None);
    }

    /// The child of a fork is no task, and has the scheduling that the program gave its parent.
    pub(super) fn forget_in_child(&self) {
        if let Some(kept) = self.kept.take() {
            if self.role.get() != Role::Background && kept.policy().is_inherited() {
                scheduling::apply_policy(kept.policy());
            }
            scheduling::apply_cpus(&kept.cpus());
        }
        self.handle.set(None);
        self.task.set(None);
        self.role.set(Role::None);
        self.is_refused.set(false);
        self.held_as_stranger.set(0);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Linux tasks: finding, waking and killing them, and putting the current one to sleep.

use super::ffi;
use core::ptr::{self, NonNull};
use kernel::{bindings, error::to_result, prelude::*, task::Task, types::ARef};

pub(super) fn raw(task: &Task) -> *mut bindings::task_struct {
    ptr::from_ref(task).cast_mut().cast()
}

/// The thread with this id in the caller's namespace.
pub(crate) fn find(tid: i32) -> Result<ARef<Task>> {
    let task = NonNull::new(ffi::frap_get_task(tid)).ok_or(ESRCH)?;
    // SAFETY: The helper took a reference, and `Task` is transparent.
    Ok(unsafe { ARef::from_raw(task.cast()) })
}

/// Every thread of the machine. One that is made meanwhile may be left out.
pub(crate) fn all() -> impl Iterator<Item = ARef<Task>> {
    let mut tid = 1;
    core::iter::from_fn(move || {
        let task = NonNull::new(ffi::frap_get_next_task(&mut tid))?;
        // SAFETY: The helper took a reference, and `Task` is transparent.
        Some(unsafe { ARef::from_raw(task.cast()) })
    })
}

pub(crate) fn cpu(task: &Task) -> usize {
    // SAFETY: `task` is alive.
    unsafe { ffi::frap_task_cpu(raw(task)) as usize }
}

pub(crate) fn is_real_time(task: &Task) -> bool {
    // SAFETY: `task` is alive, and a stale policy is harmless.
    let policy = unsafe { ptr::addr_of!((*raw(task)).policy).read_volatile() };
    policy == bindings::SCHED_PLUGIN
}

/// The command name, ended by at least one zero.
pub(crate) fn name(task: &Task) -> [u8; 16] {
    // SAFETY: `task` is alive, and a rename in progress can only mix two names.
    let name = unsafe { ptr::addr_of!((*raw(task)).comm).read_volatile() };
    let length = name.iter().position(|&byte| byte == 0).unwrap_or(15);
    core::array::from_fn(|index| if index < length { name[index] } else { 0 })
}

/// The first eight bytes of the command name, the first of them lowest. Linux fills it up with zeros.
pub(crate) fn short_name(task: &Task) -> u64 {
    // SAFETY: As for `name`.
    let name = unsafe {
        ptr::addr_of!((*raw(task)).comm)
            .cast::<[u8; 8]>()
            .read_volatile()
    };
    u64::from_le_bytes(name)
}

/// Sends `SIGKILL`. On a real-time kernel this may sleep.
pub(crate) fn kill(task: &Task) {
    // SAFETY: `task` is alive.
    unsafe { bindings::send_sig(bindings::SIGKILL as i32, raw(task), 1) };
}

/// Whether job control or a tracer has stopped the task.
pub(crate) fn is_stopped(task: &Task) -> bool {
    // SAFETY: `task` is alive.
    unsafe { ffi::frap_task_is_stopped(raw(task)) }
}

/// Whether the task has been killed, and has yet to notice.
pub(crate) fn is_killed(task: &Task) -> bool {
    // SAFETY: `task` is alive.
    unsafe { ffi::frap_task_is_killed(raw(task)) }
}

/// Whether the task is exiting, or is dumping its core before that.
pub(crate) fn is_dying(task: &Task) -> bool {
    // SAFETY: `task` is alive, and the flags are never cleared.
    let flags = unsafe { ptr::addr_of!((*raw(task)).flags).read_volatile() };
    flags & (bindings::PF_EXITING | bindings::PF_SIGNALED) != 0
}

/// Whether the current task is in a call that waits for a futex.
pub(crate) fn is_in_futex() -> bool {
    ffi::frap_in_futex()
}

/// Whether the current task is replacing its program.
pub(crate) fn is_in_exec() -> bool {
    ffi::frap_in_exec()
}

/// Whether `pthread_cancel` has sent the current task the signal that ends it.
pub(crate) fn is_cancelled() -> bool {
    ffi::frap_cancellation_pending()
}

/// Keeps khugepaged away from the task's process. To make a huge page, it unmaps the small ones even
/// if they are locked, and a thread that touches one meanwhile sleeps. This may sleep too.
pub(crate) fn disable_huge_pages(task: &Task) {
    // SAFETY: `task` is alive.
    unsafe { ffi::frap_disable_huge_pages(raw(task)) };
}

/// `None` unless the current task's whole process is exiting; then its status, as `wait` gives it.
pub(crate) fn process_status() -> Option<u16> {
    u16::try_from(ffi::frap_process_status()).ok()
}

/// The id of the task's process, which no process of another namespace shares.
pub(crate) fn process_id(task: &Task) -> u32 {
    // SAFETY: `task` is alive, and stays in its process.
    unsafe { (*raw(task)).tgid as u32 }
}

/// The task's id as the current task knows it.
pub(crate) fn visible_id(task: &Task) -> u32 {
    // SAFETY: `task` is alive.
    unsafe { ffi::frap_visible_id(raw(task)) as u32 }
}

/// Likewise, the id of its process. It is 0 for one in a namespace that the current task cannot see.
pub(crate) fn visible_process_id(task: &Task) -> u32 {
    // SAFETY: `task` is alive.
    unsafe { ffi::frap_visible_process_id(raw(task)) as u32 }
}

/// A scheduling policy, with its parameter.
#[derive(Clone, Copy, Default)]
pub(crate) struct Policy {
    policy: u32,
    nice: i32,
    priority: u32,
}

impl Policy {
    /// The current task's. `SCHED_DEADLINE`, which cannot be left and then resumed, gives `EPERM`.
    pub(crate) fn current() -> Result<Self> {
        let mut current = Self::default();
        let resumable = ffi::frap_get_policy(
            &mut current.policy,
            &mut current.nice,
            &mut current.priority,
        );
        resumable.then_some(current).ok_or(EPERM)
    }

    /// The plugin's class, keeping the current task's nice value.
    pub(crate) fn real_time() -> Self {
        Self {
            policy: bindings::SCHED_PLUGIN,
            priority: 0,
            ..Self::current().unwrap_or_default()
        }
    }

    /// Likewise, Linux's normal policy.
    pub(crate) fn normal() -> Self {
        Self {
            policy: bindings::SCHED_NORMAL,
            ..Self::real_time()
        }
    }

    /// Puts the current task under this policy, whatever its privileges.
    pub(crate) fn apply(self) -> Result {
        to_result(ffi::frap_set_policy(self.policy, self.nice, self.priority))
    }
}

/// The current task's flags, which tell a spinner of a signal or a wish to reschedule.
///
/// # Invariants
///
/// `flags` points to the flags of the current task, which the value cannot leave.
pub(crate) struct ThreadFlags {
    flags: *const usize,
    mask: usize,
}

impl ThreadFlags {
    #[inline(always)]
    pub(crate) fn of_current() -> Self {
        Self {
            flags: ffi::frap_current_flags(),
            mask: ffi::frap_signal_flags | ffi::frap_resched_flag,
        }
    }

    /// Whether a signal is pending, or the scheduler wants to run.
    #[inline(always)]
    pub(crate) fn signal_or_resched(&self) -> bool {
        self.read() & self.mask != 0
    }

    #[inline(always)]
    pub(crate) fn signal_pending(&self) -> bool {
        self.read() & ffi::frap_signal_flags != 0
    }

    #[inline(always)]
    fn read(&self) -> usize {
        // SAFETY: The pointer makes `self` stay in its task, whose flags live as long as it does.
        unsafe { self.flags.read_volatile() }
    }
}

/// Whether the current task has `CAP_SYS_NICE`.
pub(crate) fn may_set_priorities() -> bool {
    ffi::frap_may_set_priorities()
}

/// The signals that end a wait.
#[derive(Clone, Copy)]
pub(crate) enum Signals {
    Any,
    Fatal,
}

impl Signals {
    fn task_state(self) -> u32 {
        match self {
            Self::Any => bindings::TASK_INTERRUPTIBLE,
            Self::Fatal => bindings::TASK_KILLABLE | bindings::TASK_NOLOAD,
        }
    }

    pub(crate) fn pending(self) -> bool {
        ffi::frap_signal_pending(self.task_state())
    }
}

/// Sleeps until `done`, which must not sleep. Whoever makes it true must then wake the task.
pub(crate) fn sleep_until(signals: Signals, mut done: impl FnMut() -> bool) -> Result {
    let result = loop {
        // SAFETY: The state is restored below.
        unsafe { ffi::frap_set_state(signals.task_state() | bindings::TASK_FREEZABLE) };
        if done() {
            break Ok(());
        }
        if signals.pending() {
            break Err(ERESTARTSYS);
        }
        reschedule();
        // Waking has made the task's state that of a running one.
        if done() {
            return Ok(());
        }
    };
    // SAFETY: The current task is running.
    unsafe { ffi::frap_set_state(bindings::TASK_RUNNING) };
    result
}

/// Like [`sleep_until`], but only a signal that kills the task ends the wait.
pub(crate) fn sleep_until_or_killed(mut done: impl FnMut() -> bool) -> Result {
    sleep_until(Signals::Any, &mut done).or_else(|error| {
        if ffi::frap_core_dump_pending() {
            Err(error)
        } else {
            sleep_until(Signals::Fatal, done)
        }
    })
}

/// Sleeps for a while, or until a signal comes.
pub(crate) fn sleep_ms(milliseconds: u32) {
    // SAFETY: No requirements beyond a context that may sleep.
    unsafe { bindings::msleep_interruptible(milliseconds) };
}

pub(crate) fn reschedule() {
    // SAFETY: No requirements beyond a context that may sleep.
    unsafe { bindings::schedule() };
}

//! A thread in real-time mode.

use crate::error::{Explain, Result};
use crate::{ControlPage, Guard, Lock, calls, uapi};
use std::time::Duration;

/// Whether a job that has used its budget is ended by force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u32)]
pub enum Budget {
    /// Never.
    #[default]
    Unenforced = uapi::LITMUS_BUDGET_NONE,
    /// At the next scheduler tick.
    Tick = uapi::LITMUS_BUDGET_TICK,
    /// By a timer.
    Precise = uapi::LITMUS_BUDGET_PRECISE,
}

/// A real-time task's parameters.
///
/// ```
/// use frap_client::{Params, uapi::litmus_task_params};
/// use std::time::Duration;
///
/// let ms = Duration::from_millis;
/// let params = Params { deadline: ms(8), ..Params::periodic(1, 5, ms(2), ms(10)) };
/// assert_eq!(litmus_task_params::from(&params).relative_deadline, 8_000_000);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    /// The processor.
    pub cpu: u32,
    /// From 1, the most urgent, to 511.
    pub priority: u32,
    /// A job's execution time, critical sections and spinning included.
    pub execution: Duration,
    /// The time between releases.
    pub period: Duration,
    /// From each release.
    pub deadline: Duration,
    /// From a synchronous release to the first job.
    pub phase: Duration,
    /// Whether `execution` is enforced.
    pub budget: Budget,
    /// Whether waking from a sleep after the deadline begins a new job.
    pub sporadic: bool,
}

impl Params {
    /// A periodic task whose deadline is its period.
    pub fn periodic(cpu: u32, priority: u32, execution: Duration, period: Duration) -> Self {
        Self {
            cpu,
            priority,
            execution,
            period,
            deadline: period,
            phase: Duration::ZERO,
            budget: Budget::Unenforced,
            sporadic: false,
        }
    }
}

impl From<&Params> for uapi::litmus_task_params {
    fn from(params: &Params) -> Self {
        Self {
            exec_cost: calls::nanoseconds(params.execution),
            period: calls::nanoseconds(params.period),
            relative_deadline: calls::nanoseconds(params.deadline),
            phase: calls::nanoseconds(params.phase),
            cpu: params.cpu,
            priority: params.priority,
            task_class: uapi::LITMUS_CLASS_HARD,
            budget_policy: params.budget as u32,
            release_policy: match params.sporadic {
                true => uapi::LITMUS_RELEASE_SPORADIC,
                false => uapi::LITMUS_RELEASE_PERIODIC,
            },
            unused: 0,
        }
    }
}

pub(crate) const NOT_REAL_TIME: &str = "the thread was taken out of real-time mode";

/// The calling thread, while it is real-time. Dropping this returns it to Linux's normal policy.
///
/// A [`Guard`] borrows it exclusively, so code that nests locks, or ends a job inside a critical
/// section, does not compile:
///
/// ```compile_fail,E0499
/// fn job(task: &mut frap_client::RealTime, lock: &frap_client::Lock) -> frap_client::Result<()> {
///     let _guard = task.lock(lock)?;
///     task.wait_next_period()
/// }
/// ```
#[derive(Debug)]
pub struct RealTime {
    page: ControlPage,
}

impl RealTime {
    /// Moves the calling thread to its processor, locks the process in memory, and releases job 1.
    pub fn enter(params: &Params) -> Result<Self> {
        let page = ControlPage::map()?;
        enter(&params.into())?;
        Ok(Self { page })
    }

    /// Ends the job, and returns when the next one runs.
    pub fn wait_next_period(&mut self) -> Result<()> {
        calls::complete_job().explain("end the job", &[(libc::EINVAL, NOT_REAL_TIME)])
    }

    /// Waits for a synchronous release, and returns when the released job runs.
    pub fn wait_for_release(&mut self) -> Result<()> {
        calls::uninterrupted(calls::wait_for_release)
            .explain("wait for the release", &[(libc::EPERM, NOT_REAL_TIME)])
    }

    /// Spins for the lock at the priority that the loaded table gives.
    #[inline]
    pub fn lock<'a>(&'a mut self, lock: &'a Lock) -> Result<Guard<'a>> {
        lock.acquire()
    }

    /// The thread's control page, which has the current job's number and times.
    pub fn page(&self) -> &ControlPage {
        &self.page
    }
}

impl Drop for RealTime {
    fn drop(&mut self) {
        // Leaving needs no privilege, so it cannot fail.
        let _ = calls::set_real_time(0, false);
    }
}

pub(crate) fn enter(params: &uapi::litmus_task_params) -> Result<()> {
    let invalid = "the execution time must be above zero, and within both period and deadline";
    calls::set_params(calls::tid(), params).explain(
        "set the task's parameters",
        &[
            (libc::EINVAL, invalid),
            (libc::EBUSY, "the thread is real-time already"),
        ],
    )?;
    move_to(params.cpu)?;
    lock_memory()?;
    let refused = "the priority must be from 1 to 511, and P-FP the active plugin";
    calls::set_real_time(0, true).explain(
        "enter real-time mode",
        &[
            (libc::EINVAL, refused),
            (libc::EPERM, "that needs CAP_SYS_NICE"),
            (libc::EACCES, "the CPU belongs to a system, which has no vacant task of this priority for the thread"),
            (libc::ENOSPC, "the CPU has 512 real-time tasks already"),
            (libc::EBUSY, "the thread still holds a lock"),
        ],
    )
}

pub(crate) fn move_to(cpu: u32) -> Result<()> {
    let absent = (
        libc::EINVAL,
        "it is not online, or not in the thread's cpuset",
    );
    calls::pin(0, cpu).explain(&format!("move to CPU {cpu}"), &[absent])
}

pub(crate) fn lock_memory() -> Result<()> {
    let limited = "that needs CAP_IPC_LOCK or a higher RLIMIT_MEMLOCK";
    calls::lock_memory().explain(
        "lock the process in memory",
        &[(libc::ENOMEM, limited), (libc::EPERM, limited)],
    )
}

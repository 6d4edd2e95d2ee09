//! A thread in real-time mode.

use super::{ControlPage, Guard, Lock, Params};
use crate::thread_setup::{NOT_REAL_TIME, lock_memory, move_to};
use frap_uapi::{Explain, Result, bindings, ioctl, sched};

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
        ioctl::complete_job().explain("end the job", &[(libc::EINVAL, NOT_REAL_TIME)])
    }

    /// Waits for a synchronous release, and returns when the released job runs.
    pub fn wait_for_release(&mut self) -> Result<()> {
        ioctl::uninterrupted(ioctl::wait_for_release)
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
        let _ = sched::set_real_time(0, false);
    }
}

pub(crate) fn enter(params: &bindings::litmus_task_params) -> Result<()> {
    let invalid = "the execution time must be above zero, and within both period and deadline";
    ioctl::set_params(sched::tid(), params).explain(
        "set the task's parameters",
        &[
            (libc::EINVAL, invalid),
            (libc::EBUSY, "the thread is real-time already"),
        ],
    )?;
    move_to(params.cpu)?;
    lock_memory()?;
    let refused = "the priority must be from 1 to 511, and P-FP the active plugin";
    sched::set_real_time(0, true).explain(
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

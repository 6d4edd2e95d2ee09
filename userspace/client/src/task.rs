//! The calling thread as a task of its system.

use crate::control_page::ControlPage;
use crate::system::process_system;
use crate::thread_setup::NOT_REAL_TIME;
use crate::{refusal, thread_state};
use frap_uapi::system::LoadedSystem;
use frap_uapi::{Explain, Result, bindings, ioctl};
use std::marker::PhantomData;
use std::time::Duration;

const NOT_BETWEEN_JOBS: [(i32, &str); 2] = [
    (libc::EBUSY, "the thread holds a lock"),
    (
        libc::EINVAL,
        "the task has `after` or has no jobs, or a job was started before the last had been ended",
    ),
];

/// The calling thread, while it is a task of the system file. Dropping this returns the thread to
/// Linux's normal policy.
#[derive(Debug)]
#[must_use = "the task ends as soon as this is dropped"]
pub struct Task {
    _of_this_thread: PhantomData<*mut ()>,
}

impl Task {
    /// Makes this thread the task of this name, and returns in its first job.
    ///
    /// It moves the thread to the task's processor and locks the process in memory. The first job
    /// is released at the next time that fits the task's offset and period, which all of a system's
    /// tasks count from one origin. A `background` task has no jobs, so for it this returns at once.
    pub fn begin(name: &str) -> Result<Self> {
        Self::begin_in(process_system()?, name)
            .inspect_err(refusal::of(bindings::FRAP_REFUSED_BEGIN))
    }

    pub(crate) fn begin_in(system: &LoadedSystem, name: &str) -> Result<Self> {
        thread_state::begin(system, name)?;
        Ok(Self {
            _of_this_thread: PhantomData,
        })
    }

    /// Ends the job, and returns when the next one runs. In a task with `after`, that is when the
    /// other task's next job has ended.
    pub fn wait_next_period(&mut self) -> Result<()> {
        thread_state::wait_next_period(complete_job)
            .explain("end the job", &[(libc::EINVAL, NOT_REAL_TIME)])
    }

    /// Ends the job of a task that a device or a message releases. Wait for that next, in any way
    /// that sleeps, and then call [`Task::start_job`].
    ///
    /// ```no_run
    /// # let (mut task, mut packet) = (frap_client::Task::begin("receiver")?, [0; 64]);
    /// # let socket = std::net::UdpSocket::bind("127.0.0.1:0")?;
    /// task.end_job()?;
    /// socket.recv(&mut packet)?;
    /// task.start_job()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn end_job(&mut self) -> Result<()> {
        ioctl::end_job().explain("end the job", &NOT_BETWEEN_JOBS)
    }

    /// Says that the wait after [`Task::end_job`] is over, and that the next job has begun.
    pub fn start_job(&mut self) -> Result<()> {
        thread_state::start_job().explain("start a job", &NOT_BETWEEN_JOBS)
    }

    /// When the current job was due, on `CLOCK_MONOTONIC`.
    pub fn release(&self) -> Duration {
        thread_state::with_page(ControlPage::release).unwrap_or_default()
    }

    /// Runs `work` without being preempted by other tasks. The system file must allow for the
    /// longest such section, as the task's `non_preemptive`.
    pub fn non_preemptive<R>(&self, work: impl FnOnce() -> R) -> R {
        struct Section;
        impl Drop for Section {
            fn drop(&mut self) {
                thread_state::enable_preemption();
            }
        }
        thread_state::disable_preemption();
        let _section = Section;
        work()
    }

    /// A clock that stands still while the thread is interrupted or not running. It needs no system
    /// call, and works only while the system is traced; otherwise it is the monotonic clock.
    #[inline]
    pub fn own_time(&self) -> Duration {
        thread_state::STATE.with(|state| state.page().own_time())
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        // Leaving needs no privilege, so it cannot fail.
        let _ = thread_state::leave();
    }
}

fn complete_job(command: u32) -> std::io::Result<()> {
    // SAFETY: The commands that end a job take no argument.
    unsafe { ioctl::raw(command, 0) }.map(drop)
}

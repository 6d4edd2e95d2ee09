//! How a thread finds its system, and the calls on a system that act on the calling thread.

use super::{Member, local};
use crate::error::Result;
use std::sync::OnceLock;
use std::time::Duration;

impl Member {
    /// The system of the calling thread.
    pub fn of_this_thread() -> Result<Self> {
        local::follow_forks();
        Self::from_kernel()
    }

    /// The system that the process was started in.
    pub fn of_this_process() -> Result<&'static Self> {
        static MEMBER: OnceLock<Member> = OnceLock::new();
        match MEMBER.get() {
            Some(member) => Ok(member),
            None => Self::of_this_thread().map(|member| MEMBER.get_or_init(|| member)),
        }
    }

    /// Does the slow part of beginning a task ahead of time: it maps the calling thread's page, and
    /// locks the process in memory.
    pub fn prepare_thread(&self) -> Result<()> {
        local::prepare_thread()
    }

    /// Runs `sleep`, by which a sporadic task of this system waits for a job that is `due` at that
    /// time. The trace then shows where one job ends and the next begins, even if the thread is late
    /// and does not sleep at all.
    #[inline]
    pub fn wait_by<R>(&self, due: Duration, sleep: impl FnOnce() -> R) -> R {
        local::wait_by(self, due, sleep)
    }
}

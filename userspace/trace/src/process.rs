//! What is seen of a program's processes and threads from outside.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How a process ended by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    /// With this status.
    Status(i32),
    /// By this signal.
    Signal(i32),
}

impl Exit {
    /// The end of a process in which nothing went wrong.
    pub const CLEAN: Self = Self::Status(0);

    /// That of a status as `wait` gives it.
    pub(crate) fn of_wait_status(status: i32) -> Self {
        match libc::WTERMSIG(status) {
            0 => Self::Status(libc::WEXITSTATUS(status)),
            signal => Self::Signal(signal),
        }
    }
}

/// What follows the name of the process.
impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Status(status) => write!(f, "exited with status {status}"),
            Self::Signal(signal) => match signal_hook::low_level::signal_name(signal) {
                Some(name) => write!(f, "was killed by {name}"),
                None => write!(f, "was killed by signal {signal}"),
            },
        }
    }
}

/// A thread that ran under one of Linux's own real-time policies.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RealTimeThread {
    /// Its id.
    pub tid: i32,
    /// Its name in Linux.
    pub name: String,
    /// The name of its policy.
    pub policy: String,
    /// At how many looks it had run since the last, while another thread was real-time too.
    #[serde(default)]
    pub busy_looks: u32,
}

impl RealTimeThread {
    /// Whether it ran no more than it takes to start other threads, and to see them end.
    pub fn is_idle(&self) -> bool {
        self.busy_looks <= 3
    }
}

/// A clause that says that it has no bound.
impl fmt::Display for RealTimeThread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, policy, .. } = self;
        write!(
            f,
            "a thread named {name:?} runs under {policy}, and has no bound"
        )
    }
}

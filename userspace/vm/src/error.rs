//! Why a guest gave no result.

use std::fmt;
use std::time::Duration;

/// The result of this crate's operations.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to build or boot. A command that merely fails in the guest is not one.
#[derive(thiserror::Error)]
pub enum Error {
    /// The guest could not be built or started.
    #[error(transparent)]
    Host(#[from] frap_host::Error),
    /// The CPUs of a lockstep guest do not advance together, so nothing was run in it.
    #[error(
        "this QEMU does not keep a guest in lockstep, so frap times nothing there: {0}; QEMU 7.2 and 10.0 are known to work"
    )]
    Unsteady(String),
    /// The guest did not come to a clean end.
    #[error("{failure}\n--- kernel log ---\n{}{}", .log.trim_end(), Captured(.output))]
    Guest {
        /// What happened.
        failure: Failure,
        /// The kernel's log, or its console if the guest could not hand the log over.
        log: String,
        /// What the command had printed, if its output was being captured.
        output: String,
    },
}

/// How a guest went wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The kernel warned or panicked, with this line.
    #[error("the guest's kernel reported a fault: {0}")]
    KernelFault(String),
    /// The guest was still running at its time limit.
    #[error("the guest was stopped at its time limit of {0:?}")]
    TimeLimit(Duration),
    /// QEMU ended before the command did, with these messages.
    #[error("the guest stopped before its command ended\n{0}")]
    Stopped(String),
}

/// The same as `Display`, so that `unwrap` in a test shows a readable kernel log.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

struct Captured<'a>(&'a str);

impl fmt::Display for Captured<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.trim_end() {
            "" => Ok(()),
            output => write!(f, "\n--- the command's output ---\n{output}"),
        }
    }
}

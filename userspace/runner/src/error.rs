//! Why a system could not be run.

/// The result of using the kernel.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a system could not be run, or a measurement made.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The kernel refused a call.
    #[error(transparent)]
    Kernel(#[from] frap_client::Error),
    /// The kernel refused a task's call.
    #[error("task {task:?}: {cause}")]
    Task {
        /// The task's name.
        task: String,
        /// What was refused.
        cause: frap_client::Error,
    },
    /// The machine is too small.
    #[error("this needs {needed} CPUs, but the machine has {online}")]
    Processors {
        /// How many are needed.
        needed: usize,
        /// How many there are.
        online: usize,
    },
    /// Other real-time tasks would disturb the run.
    #[error("{0} other real-time tasks are running, which the bounds do not allow for")]
    Occupied(u64),
    /// The system is beyond one of the kernel's limits.
    #[error("{0}")]
    Limit(String),
    /// Linux refused a call.
    #[error("the operating system refused a call: {0}")]
    System(#[from] std::io::Error),
}

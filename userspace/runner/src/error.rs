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
    /// A processor is not among those that are online, whose numbers have gaps.
    #[error("this needs CPU {0}, which is not online")]
    Offline(usize),
    /// Other real-time tasks would disturb the run.
    #[error(
        "{tasks} other real-time tasks are running, which the bounds do not allow for: {users}"
    )]
    Occupied {
        /// How many there are.
        tasks: u64,
        /// Their processes.
        users: String,
    },
    /// The system or the program is one that cannot be run.
    #[error("{0}")]
    Invalid(String),
    /// Likewise, with a way out.
    #[error("{problem}")]
    Curable {
        /// What is wrong.
        problem: String,
        /// What to do about it.
        cure: String,
    },
    /// The kernel's overheads could not be measured.
    #[error("cannot measure the kernel's overheads; with {options}, none are measured")]
    Calibration {
        /// The options that make measuring needless.
        options: &'static str,
        /// Why not.
        #[source]
        cause: Box<Error>,
    },
    /// A guest could not be built or booted, or its kernel failed.
    #[error(transparent)]
    Vm(#[from] frap_vm::Error),
    /// A cost does not fit in the model.
    #[error(transparent)]
    Model(#[from] frap_model::ModelError),
    /// No system could be made of a POSIX program.
    #[error(transparent)]
    Inference(#[from] frap_infer::Error),
    /// Linux refused a call.
    #[error("the operating system refused a call: {0}")]
    System(#[from] std::io::Error),
}

impl miette::Diagnostic for Error {
    fn help<'a>(&'a self) -> Option<Box<dyn std::fmt::Display + 'a>> {
        const USE_A_GUEST: &str =
            "use a guest: add --vm where the command has it, or use `frap vm exec`";
        match self {
            Self::Kernel(error) if error.module_is_absent() => Some(Box::new(USE_A_GUEST)),
            Self::Curable { cure, .. } => Some(Box::new(cure)),
            Self::Calibration { cause, .. } => cause.help(),
            Self::Kernel(_)
            | Self::Task { .. }
            | Self::Processors { .. }
            | Self::Offline(_)
            | Self::Occupied { .. }
            | Self::Invalid(_)
            | Self::Vm(_)
            | Self::Model(_)
            | Self::Inference(_)
            | Self::System(_) => None,
        }
    }
}

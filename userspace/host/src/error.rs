//! What can go wrong in using the host.

use std::path::Path;
use std::process::ExitStatus;
use std::{fmt, io};

/// The result of this crate's operations.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to set the host up, or to run one of its tools.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file or process could not be used.
    #[error("cannot {action}: {cause}")]
    Io {
        /// What was tried.
        action: String,
        /// What the system answered.
        cause: io::Error,
    },
    /// A setting makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// The host lacks software that could not be installed.
    #[error("please install what is missing:\n{0}")]
    Missing(String),
    /// A tool failed, after printing its own messages.
    #[error("{step} failed ({status}); see the messages above")]
    Tool {
        /// What the tool was doing.
        step: String,
        /// How it ended.
        status: ExitStatus,
    },
}

/// Adds what was being tried to an I/O error.
pub trait Context<T>: Sized {
    /// `action` is what follows "cannot".
    fn trying(self, action: impl fmt::Display) -> Result<T>;

    /// Likewise, for an action on a path.
    fn on(self, verb: &str, path: &Path) -> Result<T> {
        self.trying(format_args!("{verb} {}", path.display()))
    }
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn trying(self, action: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| Error::Io {
            action: action.to_string(),
            cause: cause.into(),
        })
    }
}

//! Errors that name what failed and why.

use std::io;

/// The result of a call to the kernel.
pub type Result<T> = std::result::Result<T, Error>;

/// A call that the kernel or the library refused.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: String,
    cause: String,
    errno: i32,
}

impl Error {
    /// The error that reads "cannot `action`: `cause`".
    pub fn new(action: impl Into<String>, cause: impl Into<String>, errno: i32) -> Self {
        Self {
            action: action.into(),
            cause: cause.into(),
            errno,
        }
    }

    /// Whether the cause is that this kernel has no frap module.
    pub fn module_is_absent(&self) -> bool {
        self.errno == NOT_LOADED.0
    }

    /// The kernel's error number.
    pub fn errno(&self) -> i32 {
        self.errno
    }
}

/// What `ENOENT` means for the module's files.
const NOT_LOADED: (i32, &str) = (
    libc::ENOENT,
    "this kernel does not have the frap module loaded",
);

/// Turns an error number of the kernel into an [`Error`].
pub trait Explain<T> {
    /// Names the action, and what each of these error numbers means for it.
    fn explain(self, action: &str, causes: &[(i32, &str)]) -> Result<T>;
}

impl<T> Explain<T> for io::Result<T> {
    #[inline]
    fn explain(self, action: &str, causes: &[(i32, &str)]) -> Result<T> {
        self.map_err(|error| explained(&error, action, causes))
    }
}

#[cold]
fn explained(error: &io::Error, action: &str, causes: &[(i32, &str)]) -> Error {
    let errno = error.raw_os_error().unwrap_or(libc::EINVAL);
    let mut causes = causes.iter().chain([&NOT_LOADED]);
    let known = causes.find(|(number, _)| *number == errno);
    let cause = known.map_or_else(|| error.to_string(), |(_, cause)| cause.to_string());
    Error::new(action, cause, errno)
}

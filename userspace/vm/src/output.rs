//! What a command in a guest gives back.

use std::fmt;

/// How a command ended, in a guest whose kernel reported no fault.
#[derive(Clone, Debug, Default)]
pub struct Output {
    /// The exit status as a shell gives it: 127 for no such program, 128 + N after signal N.
    pub status: u8,
    /// Standard output, if it was captured.
    pub stdout: Vec<u8>,
    /// Standard error, if it was captured.
    pub stderr: Vec<u8>,
    /// What `dmesg` showed at the end.
    pub kernel_log: String,
}

impl Output {
    /// Whether the status is 0.
    pub fn success(&self) -> bool {
        self.status == 0
    }

    /// Whether Linux killed a process for lack of memory.
    pub fn ran_out_of_memory(&self) -> bool {
        self.kernel_log.contains("] Out of memory: Killed process")
    }

    /// Standard output as text.
    pub fn stdout_text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    /// Standard error as text.
    pub fn stderr_text(&self) -> String {
        String::from_utf8_lossy(&self.stderr).into_owned()
    }
}

/// The status, then both streams: for the message of a failed assertion.
impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "status {}\n{}{}",
            self.status,
            self.stdout_text(),
            self.stderr_text()
        )
    }
}

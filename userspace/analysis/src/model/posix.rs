//! Which threads and mutexes of an unmodified program a system's tasks and resources stand for.

/// A file's `[posix]` table. No analysis reads it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PosixNames {
    /// The file names of the programs and libraries that were measured, each with its build's id.
    pub builds: Vec<(String, String)>,
    /// Threads, each with its task's name. One that has no task is real-time, and is left to Linux.
    pub threads: Vec<(String, Option<String>)>,
    /// Mutexes, each with its resource's name. One mutex may be known in several ways.
    pub mutexes: Vec<(String, String)>,
}

//! Which threads and mutexes of an unmodified program a system's tasks and resources stand for, and
//! what of the program the system leaves out.

use crate::Duration;

/// A thread of the `[posix]` table. Each field is the key of the same name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PosixThread {
    /// Which thread it is, by its order of creation.
    pub thread: String,
    /// Its task's name. A thread that has none is real-time, and is left to Linux.
    pub task: Option<String>,
    /// The waits that end its jobs, each by its call and its caller. With none, any sleep does.
    pub waits: Vec<String>,
    /// Whether a job is due when the thread wakes, and not at the time that its wait was given.
    pub on_event: bool,
    /// Whether it is real-time, and only waits for the tasks to end, so that it needs no bound.
    pub idle: bool,
    /// The longest response time of its jobs under Linux's own scheduling.
    pub linux_response: Option<Duration>,
}

/// A file's `[posix]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PosixNames {
    /// The file names of the programs and libraries that were measured, each with its build's id.
    pub builds: Vec<(String, String)>,
    /// The threads that are real-time, or take a resource.
    pub threads: Vec<PosixThread>,
    /// Locks, each with its resource's name. One lock may be known in several ways.
    pub mutexes: Vec<(String, String)>,
    /// A clause for each real-time thread, lock or wait that was seen and that no bound covers.
    pub omitted: Vec<String>,
    /// A language of the program whose locks bypass the C library, so that frap cannot see them.
    pub language: Option<String>,
    /// The user's word that no job shares such a lock with another thread.
    pub language_locks_unshared: bool,
}

impl PosixNames {
    /// Why the system is only a part of its program, as clauses. With any, it cannot pass.
    pub fn omissions(&self) -> Vec<String> {
        let is_explained = |thread: &str| self.omitted.iter().any(|clause| clause.contains(thread));
        let unbounded = (self.threads.iter())
            .filter(|listed| listed.task.is_none() && !listed.idle && !is_explained(&listed.thread))
            .map(|PosixThread { thread, .. }| {
                format!("{thread} is real-time, but has no task and so no bound")
            });
        let language = self
            .language
            .iter()
            .filter(|_| !self.language_locks_unshared);
        let unseen = language.map(|language| {
            format!(
                "the program has code in {language}, whose own locks frap cannot see; if no job shares \
                 one with another thread, add `language_locks_unshared = true` to the file's [posix] table"
            )
        });
        let all = self.omitted.iter().cloned().chain(unbounded).chain(unseen);
        all.map(|clause| clause.replace(char::is_control, " "))
            .collect()
    }
}

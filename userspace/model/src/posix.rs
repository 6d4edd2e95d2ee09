//! Which threads and mutexes of an unmodified program a system's tasks and resources stand for, and
//! what of the program the system leaves out.

/// A file's `[posix]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PosixNames {
    /// The file names of the programs and libraries that were measured, each with its build's id.
    pub builds: Vec<(String, String)>,
    /// Threads, each with its task's name. One that has no task is real-time, and is left to Linux.
    pub threads: Vec<(String, Option<String>)>,
    /// Mutexes, each with its resource's name. One mutex may be known in several ways.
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
            .filter(|(thread, task)| task.is_none() && !is_explained(thread))
            .map(|(thread, _)| format!("{thread} is real-time, but has no task and so no bound"));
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

//! What the library is to do, and how it knows a thread or a mutex again in another run.

use crate::Call;
use serde::{Deserialize, Serialize};
use std::fmt;

/// What the library is to do. Tasks and resources are indices into the system.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    /// Whether it only watches the program. The other fields are then unused.
    pub measures: bool,
    /// Whether frap reads its complaints. Otherwise they go to standard error.
    pub is_followed: bool,
    /// The file names of the programs and libraries that were measured, each with its build's id.
    pub builds: Vec<(String, String)>,
    /// The threads that the file lists.
    pub threads: Vec<ListedThread>,
    /// Locks, each with its resource.
    pub mutexes: Vec<(Place, usize)>,
    /// The system's tasks.
    pub tasks: Vec<ListedTask>,
}

/// A thread of the file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ListedThread {
    /// Which thread it is.
    pub name: ThreadName,
    /// Without a task, it is left to Linux.
    pub task: Option<usize>,
    /// Whether it is real-time, and only waits for the tasks to end.
    pub idle: bool,
}

/// A task of the file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ListedTask {
    /// Whether it has no jobs.
    pub background: bool,
    /// The waits that end its jobs. With none, any [sleep](Call::Sleep) does.
    pub separators: Vec<Separator>,
    /// Whether a job is due when its thread wakes, whatever time the wait was given.
    pub on_event: bool,
}

/// A wait that parts one job from the next, known by its call and its caller: `sleep at robot+0x12a4`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Separator {
    /// Its kind.
    pub call: Call,
    /// The address that it returns to.
    pub caller: Place,
}

impl Separator {
    /// The inverse of its display.
    pub fn parse(text: &str) -> Option<Self> {
        let (call, caller) = text.split_once(" at ")?;
        Some(Self {
            call: call.parse().ok()?,
            caller: Place::parse(caller).filter(|place| place.ordinal.is_none())?,
        })
    }
}

impl fmt::Display for Separator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.call, self.caller)
    }
}

/// A thread, by its order of creation: `robot thread 2.1` is the first that the second one started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ThreadName {
    /// The file name of its program.
    pub program: String,
    /// `0` for the main thread, `1`, `2`… for those that it starts, and `2.1`, `2.2`… for theirs.
    pub lineage: String,
    /// A hash of its process's arguments, if the same program ran more than once.
    pub arguments: Option<u32>,
}

impl ThreadName {
    /// The inverse of its display.
    pub fn parse(text: &str) -> Option<Self> {
        let (program, rest) = text.rsplit_once(" thread ")?;
        let (lineage, arguments) = match rest.split_once(" of ") {
            Some((lineage, hash)) => (lineage, Some(u32::from_str_radix(hash, 16).ok()?)),
            None => (rest, None),
        };
        let is_step = |step: &str| step == "?" || step.parse::<u32>().is_ok();
        lineage.split('.').all(is_step).then(|| Self {
            program: program.to_owned(),
            lineage: lineage.to_owned(),
            arguments,
        })
    }
}

impl fmt::Display for ThreadName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} thread {}", self.program, self.lineage)?;
        (self.arguments).map_or(Ok(()), |hash| write!(f, " of {hash:08x}"))
    }
}

/// A static mutex, by its address in a file: `robot+0x4040`. Any other is known by the call that
/// initialised or first took it: `robot+0x12a4#2` is the second such mutex at that call.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Place {
    /// The file name of a program or a library.
    pub file: String,
    /// The address in that file.
    pub offset: u64,
    /// For a call, which of its new mutexes this is, from 1.
    pub ordinal: Option<u32>,
}

impl Place {
    /// A place with these three values.
    pub fn new(file: &str, offset: u64, ordinal: Option<u32>) -> Self {
        Self {
            file: file.to_owned(),
            offset,
            ordinal,
        }
    }

    /// The inverse of its display.
    pub fn parse(text: &str) -> Option<Self> {
        let (file, rest) = text.rsplit_once("+0x")?;
        let (offset, ordinal) = match rest.split_once('#') {
            Some((offset, ordinal)) => (
                offset,
                Some(ordinal.parse().ok().filter(|&ordinal| ordinal > 0)?),
            ),
            None => (rest, None),
        };
        Some(Self::new(
            file,
            u64::from_str_radix(offset, 16).ok()?,
            ordinal,
        ))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{:#x}", self.file, self.offset)?;
        (self.ordinal).map_or(Ok(()), |ordinal| write!(f, "#{ordinal}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_they_are_written_and_others_are_refused() {
        for text in ["robot thread 0", "a thread b thread 2.1 of 0000beef"] {
            assert_eq!(ThreadName::parse(text).unwrap().to_string(), text);
        }
        for text in ["libstdc++.so.6+0x40", "c#+0x1+0x12a4#2"] {
            assert_eq!(Place::parse(text).unwrap().to_string(), text);
        }
        let wait = "read_write_lock at look at me+0x40";
        assert_eq!(Separator::parse(wait).unwrap().to_string(), wait);
        assert_eq!(Separator::parse("nap at robot+0x40"), None);
        for text in [
            "",
            "robot",
            "robot thread",
            "robot thread x",
            "a thread 1 of z",
            "a+0x",
            "a+0x1#0",
        ] {
            assert_eq!(
                (ThreadName::parse(text), Place::parse(text)),
                (None, None),
                "{text}"
            );
        }
    }
}

//! The names of a system's tasks and resources, which the tool that loads it leaves in the kernel for
//! its programs.
//!
//! Each entry is `KIND NUMBERS NAME` and a NUL. The first two entries are the same in every version
//! of frap but for the number, so that any library can tell whether it may read the rest.

/// The version of all that a system's processes share with each other and with frap: this manifest,
/// the journal's records and annex, the lock words and the threads' pages.
///
/// Programs link the library statically, so one may be older or newer than the frap that runs it. It
/// would then misread that memory, or leave out records that a verdict depends on. Raise this with
/// every change to the layout or to what the library must record.
const VERSION: u32 = 2;

/// What a person reads when the versions differ.
pub(super) const OTHER_VERSION: &str =
    "the program was linked against another version of frap's library, so build it again";

/// The entries with which every manifest begins.
///
/// The library of version 1 checks no version. It knows only kinds in lower case and skips the
/// others, so it finds no task or resource, and refuses every name with "FILE has no tasks" or "FILE
/// has no resources". The first entry is the FILE of that message.
fn preamble() -> String {
    format!("file  {OTHER_VERSION}. To its library, this system\0VERSION {VERSION} \0")
}

/// A task, as a program asks for it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ManifestTask {
    /// Its name in the system file.
    pub name: String,
    /// Its processor.
    pub cpu: u32,
    /// Whether each job runs without preemption from its start to its end.
    pub non_preemptive: bool,
    /// The ids of the locks that it may take.
    pub locks: Vec<u32>,
    /// Those of them that it may only try.
    pub tries: Vec<u32>,
}

impl ManifestTask {
    /// Whether it may wait for the lock with this id.
    pub fn may_wait_for(&self, lock: u32) -> bool {
        self.locks.contains(&lock) && !self.tries.contains(&lock)
    }
}

/// A resource, as a program asks for it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ManifestResource {
    /// Its name in the system file.
    pub name: String,
    /// The id of its lock, which resources that are joined by nesting share.
    pub lock: u32,
}

/// What a program knows of its system. Tasks and resources are in the order of the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    /// The system file's name, for messages.
    pub file: String,
    /// The tasks.
    pub tasks: Vec<ManifestTask>,
    /// The resources.
    pub resources: Vec<ManifestResource>,
    /// While a program is being measured: the first of the [spare locks](super::SPARE_LOCKS), which
    /// serve names that the file lacks.
    pub first_spare_lock: Option<u32>,
}

impl Manifest {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let entry = |kind: &str, numbers: &[u32], name: &str| {
            let numbers: Vec<_> = numbers.iter().map(u32::to_string).collect();
            format!("{kind} {} {}\0", numbers.join(","), name.replace('\0', ""))
        };
        let mut text = preamble() + &entry("FILE", &[], &self.file);
        for task in &self.tasks {
            text += &entry("TASK", &[task.cpu, task.non_preemptive.into()], &task.name);
            text += &entry("LOCKS", &task.locks, "");
            // A library that would let the task wait does not know this entry, and refuses the system.
            if !task.tries.is_empty() {
                text += &entry("TRIES", &task.tries, "");
            }
        }
        for resource in &self.resources {
            text += &entry("RESOURCE", &[resource.lock], &resource.name);
        }
        text.extend(
            self.first_spare_lock
                .map(|lock| entry("SPARE", &[lock], "")),
        );
        text.into_bytes()
    }

    /// `None` unless this version of frap wrote the bytes.
    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut manifest = Self::default();
        let entries = str::from_utf8(bytes).ok()?.strip_prefix(&preamble())?;
        for entry in entries.split_terminator('\0') {
            let (kind, rest) = entry.split_once(' ')?;
            let (numbers, name) = rest.split_once(' ')?;
            let numbers = numbers
                .split_terminator(',')
                .map(|number| number.parse().ok());
            let (numbers, name) = (numbers.collect::<Option<Vec<u32>>>()?, name.to_owned());
            match (kind, &numbers[..]) {
                ("FILE", _) => manifest.file = name,
                ("TASK", &[cpu, non_preemptive]) => manifest.tasks.push(ManifestTask {
                    name,
                    cpu,
                    non_preemptive: non_preemptive != 0,
                    ..ManifestTask::default()
                }),
                ("LOCKS", _) => manifest.tasks.last_mut()?.locks = numbers,
                ("TRIES", _) => manifest.tasks.last_mut()?.tries = numbers,
                ("RESOURCE", &[lock]) => manifest.resources.push(ManifestResource { name, lock }),
                ("SPARE", &[lock]) => manifest.first_spare_lock = Some(lock),
                _ => return None,
            }
        }
        Some(manifest)
    }

    /// Says that the file has no `noun` of this name, and which of `names` is nearest.
    pub(super) fn lacks<'a>(
        &self,
        noun: &str,
        name: &str,
        names: impl Iterator<Item = &'a str>,
    ) -> String {
        let folded = name.to_lowercase();
        let distance = |other: &&str| strsim::damerau_levenshtein(&folded, &other.to_lowercase());
        let file = &self.file;
        match names.min_by_key(distance) {
            Some(nearest) => format!("{file} has no such {noun}; the nearest name is {nearest:?}"),
            None => format!("{file} has no {noun}s"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_survives() {
        let task = |name: &str, locks: &[u32]| ManifestTask {
            name: name.to_owned(),
            cpu: 3,
            non_preemptive: locks.is_empty(),
            locks: locks.to_vec(),
            tries: locks.iter().skip(1).copied().collect(),
        };
        let manifest = Manifest {
            file: "my file.toml".to_owned(),
            tasks: vec![task(" task 1,2\n", &[4, 0]), task("é", &[])],
            resources: vec![ManifestResource {
                name: "a b".to_owned(),
                lock: 4,
            }],
            first_spare_lock: Some(5),
        };
        assert_eq!(Manifest::from_bytes(&manifest.to_bytes()), Some(manifest));
    }

    #[test]
    fn another_version_or_a_damaged_entry_is_refused() {
        let text = String::from_utf8(Manifest::default().to_bytes()).unwrap();
        assert!(Manifest::from_bytes(text.as_bytes()).is_some());
        let later = text.replace(
            &format!("VERSION {VERSION} "),
            &format!("VERSION {} ", VERSION + 1),
        );
        let first = "file  robot.toml\0task 0,0 control\0".to_owned();
        for refused in [
            later,
            first,
            text.clone() + "TASK x y\0",
            text + "COLOUR 1 red\0",
        ] {
            assert_eq!(
                Manifest::from_bytes(refused.as_bytes()),
                None,
                "{refused:?}"
            );
        }
    }

    #[test]
    fn the_first_version_finds_no_name_but_the_advice() {
        let manifest = Manifest {
            file: "robot.toml".to_owned(),
            tasks: vec![ManifestTask::default()],
            resources: vec![ManifestResource::default()],
            first_spare_lock: Some(1),
        };
        let text = String::from_utf8(manifest.to_bytes()).unwrap();
        let known = ["file ", "task ", "locks ", "resource ", "spare "];
        let read: Vec<_> = text
            .split_terminator('\0')
            .filter(|entry| known.iter().any(|kind| entry.starts_with(kind)))
            .collect();
        assert!(
            matches!(read[..], [file] if file.starts_with("file  ") && file.contains("build it again"))
        );
    }
}

//! The names of a system's tasks and resources, which its maker leaves in the kernel for its members.
//!
//! Programs link this library statically, so they must be able to read what later versions of frap
//! write. Each entry is `KIND NUMBERS NAME` and a NUL, and a reader skips the kinds that it does not
//! know and the numbers that it does not expect.

/// A task, as a program asks for it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskName {
    /// Its name in the system file.
    pub name: String,
    /// Its processor.
    pub cpu: u32,
    /// Whether each job runs without preemption from its start to its end.
    pub non_preemptive: bool,
    /// The ids of the locks that it may take.
    pub locks: Vec<u32>,
}

/// A resource, as a program asks for it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResourceName {
    /// Its name in the system file.
    pub name: String,
    /// The id of its lock, which resources that are joined by nesting share.
    pub lock: u32,
}

/// What a program knows of its system. Tasks and resources are in the order of the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Manifest {
    /// The system file's name, for messages.
    pub file: String,
    /// The tasks.
    pub tasks: Vec<TaskName>,
    /// The resources.
    pub resources: Vec<ResourceName>,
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
        let mut text = entry("file", &[], &self.file);
        for task in &self.tasks {
            text += &entry("task", &[task.cpu, task.non_preemptive.into()], &task.name);
            text += &entry("locks", &task.locks, "");
        }
        for resource in &self.resources {
            text += &entry("resource", &[resource.lock], &resource.name);
        }
        text.extend(
            self.first_spare_lock
                .map(|lock| entry("spare", &[lock], "")),
        );
        text.into_bytes()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut manifest = Self::default();
        for entry in str::from_utf8(bytes).ok()?.split_terminator('\0') {
            let (kind, rest) = entry.split_once(' ')?;
            let (numbers, name) = rest.split_once(' ')?;
            let numbers = numbers.split_terminator(',').map(|it| it.parse().ok());
            let (numbers, name) = (numbers.collect::<Option<Vec<u32>>>()?, name.to_owned());
            match (kind, &numbers[..]) {
                ("file", _) => manifest.file = name,
                ("task", &[cpu, non_preemptive, ..]) => manifest.tasks.push(TaskName {
                    name,
                    cpu,
                    non_preemptive: non_preemptive != 0,
                    locks: Vec::new(),
                }),
                ("locks", _) => manifest.tasks.last_mut()?.locks = numbers,
                ("resource", &[lock, ..]) => manifest.resources.push(ResourceName { name, lock }),
                ("spare", &[lock, ..]) => manifest.first_spare_lock = Some(lock),
                _ => {}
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
    fn any_name_survives_and_what_a_later_version_adds_is_skipped() {
        let task = |name: &str, locks: &[u32]| TaskName {
            name: name.to_owned(),
            cpu: 3,
            non_preemptive: locks.is_empty(),
            locks: locks.to_vec(),
        };
        let manifest = Manifest {
            file: "my file.toml".to_owned(),
            tasks: vec![task(" task 1,2\n", &[4, 0]), task("é", &[])],
            resources: vec![ResourceName {
                name: "a b".to_owned(),
                lock: 4,
            }],
            first_spare_lock: Some(5),
        };
        let later = [&manifest.to_bytes()[..], b"colour 1,2 red\0spare 5,9 \0"].concat();
        assert_eq!(Manifest::from_bytes(&later), Some(manifest));
        assert_eq!(Manifest::from_bytes(b"task x y\0"), None);
    }
}

//! What a running Linux says about itself in `/proc` and `/sys`.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

/// A machine, and the processors on which real-time tasks are to run.
#[derive(Clone, Debug)]
pub struct Machine {
    root: PathBuf,
    pub(super) cpus: Cpus,
}

pub(crate) type Cpus = BTreeSet<usize>;

impl Machine {
    /// This machine, with real-time tasks on every processor that is online.
    pub fn this() -> Self {
        Self::under("/")
    }

    /// Likewise, the machine whose `proc` and `sys` are in this folder.
    pub fn under(root: impl Into<PathBuf>) -> Self {
        let mut machine = Self {
            root: root.into(),
            cpus: Cpus::new(),
        };
        machine.cpus = machine.online();
        machine
    }

    /// With real-time tasks on these processors only.
    #[must_use]
    pub fn on(self, cpus: impl IntoIterator<Item = usize>) -> Self {
        Self {
            cpus: cpus.into_iter().collect(),
            ..self
        }
    }

    /// The processors on which real-time tasks are to run, as Linux writes such a list.
    pub fn cpu_list(&self) -> String {
        list(&self.cpus)
    }

    /// Whether the module is loaded, whoever may use it.
    pub(crate) fn has_module(&self) -> bool {
        self.path("proc/litmus/frap_stats").exists()
    }

    pub(crate) fn online(&self) -> Cpus {
        self.cpus_in("sys/devices/system/cpu/online")
    }

    pub(super) fn path(&self, path: &str) -> PathBuf {
        self.root.join(path)
    }

    /// A kernel that lacks a feature lacks its file too.
    pub(super) fn read(&self, path: &str) -> Option<String> {
        let bytes = fs::read(self.path(path)).ok()?;
        Some(String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    pub(super) fn number(&self, path: &str) -> Option<u64> {
        self.read(path)?.parse().ok()
    }

    pub(super) fn is_on(&self, path: &str) -> bool {
        self.number(path).is_some_and(|value| value != 0)
    }

    /// The processors of a file that holds a list such as `0-3,8`.
    pub(super) fn cpus_in(&self, path: &str) -> Cpus {
        parse_list(&self.read(path).unwrap_or_default())
    }

    /// The names of the folders inside one, in order.
    pub(super) fn folders_in(&self, path: &str) -> BTreeSet<String> {
        let entries = fs::read_dir(self.path(path))
            .into_iter()
            .flatten()
            .flatten();
        let folders = entries.filter(|entry| entry.path().is_dir());
        folders
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .collect()
    }

    /// The real-time processors whose folder in `/sys` passes `test`.
    pub(super) fn cpus_where(&self, test: impl Fn(&str) -> bool) -> Cpus {
        let passes = |cpu: &usize| test(&format!("sys/devices/system/cpu/cpu{cpu}"));
        self.cpus.iter().copied().filter(passes).collect()
    }
}

/// The inverse of [`list`].
pub(crate) fn parse_list(text: &str) -> Cpus {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse().ok()?..=last.parse::<u16>().ok()?.into())
    };
    text.split(',').filter_map(range).flatten().collect()
}

/// `0-3,8`.
pub(crate) fn list(cpus: &Cpus) -> String {
    let cpus: Vec<_> = cpus.iter().collect();
    let run = |run: &[&usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs = cpus.chunk_by(|a, b| **a + 1 == **b).map(run);
    runs.collect::<Vec<_>>().join(",")
}

/// `CPU 1`, or `CPUs 1-3`.
pub(super) fn named(cpus: &Cpus) -> String {
    let noun = if cpus.len() == 1 { "CPU" } else { "CPUs" };
    format!("{noun} {}", list(cpus))
}

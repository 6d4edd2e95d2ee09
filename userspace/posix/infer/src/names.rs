//! Readable names for threads and locks, and the names by which a run knows them again.

use crate::elf::Elf;
use crate::replay::Program;
use crate::step::{LockId, ThreadId};
use crate::timeline::Timelines;
use frap_model::limits::MAX_NAME_BYTES;
use frap_posix::ThreadName;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Leaves room for the number that tells namesakes apart.
const LONGEST_STEM: usize = MAX_NAME_BYTES - 16;

/// Hands out names that a system file takes, each once.
pub(crate) struct UniqueNames(pub(crate) BTreeSet<String>);

impl UniqueNames {
    /// `wish` if it is free and not `numbered`, and otherwise the first free one of `wish-1`, `wish-2`…
    pub(crate) fn grant(&mut self, wish: &str, numbered: bool) -> String {
        let mut stem = wish.replace(char::is_control, " ").trim().to_owned();
        while stem.len() > LONGEST_STEM {
            stem.pop();
        }
        let plain = Some(stem.clone()).filter(|stem| !numbered && !stem.is_empty());
        let mut names = plain
            .into_iter()
            .chain((1..).map(|number| format!("{stem}-{number}")));
        names
            .find(|name| self.0.insert(name.clone()))
            .unwrap_or_default()
    }
}

pub(crate) struct Names<'a> {
    program: &'a Program,
    threads: &'a Timelines,
    /// The static variables of each file that has been read.
    variables: BTreeMap<String, Vec<(Range<u64>, String)>>,
}

impl<'a> Names<'a> {
    pub(crate) fn new(program: &'a Program, threads: &'a Timelines) -> Self {
        Self {
            program,
            threads,
            variables: BTreeMap::new(),
        }
    }

    /// A thread's name in Linux, and whether another thread has it too.
    pub(crate) fn of_thread(&self, id: ThreadId) -> (&'a str, bool) {
        let name = |id: &ThreadId| match &*self.threads[id].name {
            "" => &*self.program.threads[id].name.program,
            name => name,
        };
        let is_first = self.program.threads[&id].name.lineage == "0";
        let is_namesake = |other: &&ThreadId| **other != id && name(other) == name(&id);
        let mut namesakes = self.threads.keys().filter(is_namesake);
        // The threads that a main thread starts have its name until they get their own.
        (
            name(&id),
            namesakes.any(|other| !is_first || self.program.threads[other].name.lineage == "0"),
        )
    }

    /// The arguments are part of it only if they are needed to tell threads apart.
    pub(crate) fn identity(&self, id: ThreadId) -> ThreadName {
        let mut name = self.program.threads[&id].name.clone();
        let others = self
            .threads
            .keys()
            .map(|other| &self.program.threads[other].name);
        let mut alike = others
            .filter(|other| (&other.program, &other.lineage) == (&name.program, &name.lineage));
        if alike.all(|other| other.arguments == name.arguments) {
            name.arguments = None;
        }
        name
    }

    /// The symbol of a static lock, or of the variable that it is a part of.
    pub(crate) fn of_lock(&mut self, lock: LockId) -> Option<String> {
        let place = self.program.locks[lock]
            .places
            .first()
            .filter(|place| place.ordinal.is_none())?;
        let variables = self.variables.entry(place.file.clone()).or_insert_with(|| {
            let module = self.program.modules(&place.file).next();
            let bytes = module
                .and_then(|module| std::fs::read(&module.path).ok())
                .unwrap_or_default();
            // A guest may have had another file at that path.
            let is_same = |elf: &Elf| {
                elf.build_id()
                    .is_none_or(|id| module.is_some_and(|module| module.build == id))
            };
            Elf::parse(&bytes)
                .filter(is_same)
                .iter()
                .flat_map(Elf::variables)
                .collect()
        });
        let (addresses, name) = variables
            .iter()
            .find(|(addresses, _)| addresses.contains(&place.offset))?;
        Some(match place.offset - addresses.start {
            0 => name.clone(),
            offset => format!("{name}@{offset}"),
        })
    }
}

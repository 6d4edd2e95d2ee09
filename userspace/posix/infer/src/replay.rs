//! Reads the records again, and turns addresses into mutexes that are the same in every run.

use frap_posix::{ForeignLock, Message, MessageReader, Place, Scheduling, Sleep, ThreadName};
use frap_trace::journal::Recording;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::ops::Range;

const PAGE_SIZE: u64 = 4096;

pub(crate) type ThreadId = u16;
pub(crate) type MutexId = usize;

/// One thing that a thread did. `own` is the processor time that it has had.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Created,
    Scheduled(Scheduling),
    /// Only the outermost hold of a recursive mutex is a step.
    Locked {
        own: u64,
        mutex: MutexId,
    },
    Refused {
        own: u64,
        mutex: MutexId,
    },
    Unlocked {
        own: u64,
        mutex: MutexId,
    },
    Asks(ForeignLock),
    Waits {
        own: u64,
        sleep: Sleep,
        sleeps: u64,
    },
    Sleeps,
    Ended,
}

/// A program or a library.
#[derive(Clone)]
pub(crate) struct Module {
    pub(crate) path: String,
    pub(crate) build: String,
    base: u64,
    addresses: Range<u64>,
}

impl Module {
    fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }
}

#[derive(Clone, Default)]
struct Process {
    /// Its program, and the hash of its arguments.
    name: ThreadName,
    modules: Vec<Module>,
    mutexes: HashMap<u64, MutexId>,
    /// By their serial numbers.
    initialised: HashMap<u32, MutexId>,
    /// How many new mutexes each call has had. Static ones do not count.
    met_at: HashMap<u64, u32>,
    /// Of the mutexes that are known by their use, the one that each call has locked, or `None` if it
    /// has locked several.
    locked_at: HashMap<u64, Option<MutexId>>,
}

impl Process {
    fn place(&self, address: u64, ordinal: Option<u32>) -> Option<Place> {
        let module = self
            .modules
            .iter()
            .rev()
            .find(|module| module.addresses.contains(&address))?;
        Some(Place::new(
            module.name(),
            address.wrapping_sub(module.base),
            ordinal,
        ))
    }
}

pub(crate) struct Thread {
    pub(crate) name: ThreadName,
    /// It has become another program, under another number.
    pub(crate) has_execed: bool,
    process: usize,
    /// The outermost first, each with how often.
    held: Vec<(MutexId, u32)>,
}

pub(crate) struct Mutex {
    /// The ways to know it. The first is how it was first seen.
    pub(crate) places: Vec<Place>,
    /// Whether a thread unlocked it for another.
    pub(crate) is_passed_on: bool,
    /// It is neither static nor initialised, so whichever thread comes first gives its place.
    is_known_by_use: bool,
}

/// The program's threads, mutexes and files.
#[derive(Default)]
pub(crate) struct Program {
    pub(crate) threads: BTreeMap<ThreadId, Thread>,
    pub(crate) mutexes: Vec<Mutex>,
    processes: Vec<Process>,
    pub(crate) by_tid: HashMap<i32, ThreadId>,
    by_place: HashMap<Place, MutexId>,
    /// Process-shared mutexes, by their place in the page, each with the last process to meet it.
    shared: HashMap<u64, (MutexId, usize)>,
}

/// Is given each step with its thread, and the other mutexes that the thread holds.
pub(crate) type Visitor<'a> = &'a mut dyn FnMut(ThreadId, Step, &[MutexId]);

impl Program {
    /// The numbers of the mutexes are the same each time.
    pub(crate) fn replay(recording: &Recording, visit: Visitor<'_>) -> io::Result<Self> {
        let (mut program, mut reader, mut held) =
            (Self::default(), MessageReader::default(), Vec::new());
        recording.replay(&mut |record| {
            if let Some((id, message)) = reader.take(record)
                && let Some(step) = program.take(id, message)
            {
                held.clear();
                held.extend(program.threads[&id].held.iter().map(|&(mutex, _)| mutex));
                held.truncate(held.len() - usize::from(matches!(step, Step::Locked { .. })));
                visit(id, step, &held);
            }
        })?;
        program.add_other_places();
        Ok(program)
    }

    /// Each file of this name that some process loaded.
    pub(crate) fn modules<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Module> {
        let all = self.processes.iter().flat_map(|process| &process.modules);
        all.filter(move |module| module.name() == name)
    }

    fn add_thread(&mut self, id: ThreadId, process: usize, lineage: &str) -> Option<Step> {
        let mut name = self.processes[process].name.clone();
        lineage.clone_into(&mut name.lineage);
        let thread = Thread {
            name,
            has_execed: false,
            process,
            held: Vec::new(),
        };
        self.threads.insert(id, thread);
        Some(Step::Created)
    }

    fn take(&mut self, id: ThreadId, message: Message<'_>) -> Option<Step> {
        match message {
            Message::Program { file, arguments } => {
                let mut process = Process::default();
                (process.name.program, process.name.arguments) = (file.to_owned(), Some(arguments));
                self.processes.push(process);
                self.add_thread(id, self.processes.len() - 1, "0")
            }
            Message::Created {
                parent,
                lineage,
                forked,
            } => {
                let mut process = self.threads.get(&parent)?.process;
                if forked {
                    self.processes.push(self.processes[process].clone());
                    process = self.processes.len() - 1;
                }
                self.add_thread(id, process, lineage)
            }
            Message::Began { tid, .. } => {
                let former = self.by_tid.insert(tid, id)?;
                let is_main = self.threads.get(&id)?.name.lineage == "0";
                self.threads.get_mut(&former)?.has_execed = is_main;
                None
            }
            Message::Met {
                mutex,
                site,
                serial,
                shared,
            } => {
                self.meet(
                    self.threads.get(&id)?.process,
                    (mutex, site),
                    serial,
                    shared,
                );
                None
            }
            _ => self.take_of_known_thread(id, message),
        }
    }

    fn take_of_known_thread(&mut self, id: ThreadId, message: Message<'_>) -> Option<Step> {
        let thread = self.threads.get_mut(&id)?;
        let process = &mut self.processes[thread.process];
        match message {
            Message::Loaded {
                path,
                build,
                base,
                start,
                end,
            } => {
                process
                    .modules
                    .retain(|module| module.addresses.start != start);
                let (path, build) = (path.to_owned(), build.to_owned());
                process.modules.push(Module {
                    path,
                    build,
                    base,
                    addresses: start..end,
                });
                None
            }
            Message::FirstUse { mutex, serial } => {
                process
                    .mutexes
                    .insert(mutex, *process.initialised.get(&serial)?);
                None
            }
            Message::Locked { own, mutex, site } => {
                let mutex = *process.mutexes.get(&mutex)?;
                if self.mutexes[mutex].is_known_by_use {
                    let only = process.locked_at.entry(site).or_insert(Some(mutex));
                    only.take_if(|other| *other != mutex);
                }
                if let Some(again) = thread.held.iter_mut().find(|(held, _)| *held == mutex) {
                    again.1 += 1;
                    return None;
                }
                thread.held.push((mutex, 1));
                Some(Step::Locked { own, mutex })
            }
            Message::Refused { own, mutex } => {
                let mutex = *process.mutexes.get(&mutex)?;
                (thread.held.iter().all(|&(held, _)| held != mutex))
                    .then_some(Step::Refused { own, mutex })
            }
            Message::Unlocked { own, mutex } => {
                let mutex = *process.mutexes.get(&mutex)?;
                let Some(index) = thread.held.iter().position(|&(held, _)| held == mutex) else {
                    let process = thread.process;
                    self.take_from_holder(process, mutex);
                    return None;
                };
                thread.held[index].1 -= 1;
                (thread.held[index].1 == 0).then(|| {
                    thread.held.remove(index);
                    Step::Unlocked { own, mutex }
                })
            }
            Message::Scheduled(scheduling) => Some(Step::Scheduled(scheduling)),
            Message::Waits { own, sleep, sleeps } => Some(Step::Waits { own, sleep, sleeps }),
            Message::Asks(kind) => Some(Step::Asks(kind)),
            Message::Sleeps => Some(Step::Sleeps),
            Message::Ended => Some(Step::Ended),
            _ => None,
        }
    }

    /// A thread that is cancelled in a condition wait also unlocks what it was not seen to lock, but
    /// then nobody else holds the mutex.
    fn take_from_holder(&mut self, process: usize, mutex: MutexId) {
        for thread in self
            .threads
            .values_mut()
            .filter(|thread| thread.process == process)
        {
            if let Some(index) = thread.held.iter().position(|&(held, _)| held == mutex) {
                thread.held.remove(index);
                self.mutexes[mutex].is_passed_on = true;
            }
        }
    }

    /// Two processes' mutexes of one place become one resource, as they will in a run. So do
    /// process-shared ones at one place in a page, since they may well be the same.
    fn meet(
        &mut self,
        index: usize,
        (address, site): (u64, u64),
        serial: Option<u32>,
        shared: bool,
    ) {
        let (process, initialised) = (&mut self.processes[index], serial.is_some());
        let as_static = process.place(address, None);
        let met = process.met_at.entry(site).or_default();
        *met += u32::from(as_static.is_none());
        let ordinal = *met;
        let is_known_by_use = as_static.is_none() && !initialised;
        let Some(place) = as_static.or_else(|| process.place(site, Some(ordinal))) else {
            process.mutexes.remove(&address);
            return;
        };
        let in_page = Some(address % PAGE_SIZE).filter(|_| shared);
        let elsewhere = in_page
            .and_then(|key| self.shared.get(&key))
            .filter(|&&(_, owner)| owner != index && !initialised);
        let known = self.by_place.get(&place).or(elsewhere.map(|(id, _)| id));
        let id = known.copied().unwrap_or_else(|| {
            self.mutexes.push(Mutex {
                places: Vec::new(),
                is_passed_on: false,
                is_known_by_use,
            });
            self.mutexes.len() - 1
        });
        process.mutexes.insert(address, id);
        process
            .initialised
            .extend(serial.map(|serial| (serial, id)));
        self.shared.extend(in_page.map(|key| (key, (id, index))));
        self.add_place(id, place);
    }

    fn add_place(&mut self, mutex: MutexId, place: Place) {
        self.by_place.entry(place).or_insert_with_key(|place| {
            self.mutexes[mutex].places.push(place.clone());
            mutex
        });
    }

    /// In another run, another thread may be the first to take a mutex. A call that locks no other
    /// mutex of that kind identifies it too.
    fn add_other_places(&mut self) {
        let mut found = Vec::new();
        for process in &self.processes {
            let sites = process
                .locked_at
                .iter()
                .filter_map(|(&site, &only)| Some((site, only?)));
            let sites: BTreeMap<_, _> = sites.collect();
            found.extend(
                sites
                    .into_iter()
                    .filter_map(|(site, mutex)| Some((mutex, process.place(site, Some(1))?))),
            );
        }
        found
            .into_iter()
            .for_each(|(mutex, place)| self.add_place(mutex, place));
    }
}

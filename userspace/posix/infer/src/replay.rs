//! Reads the records again, and turns addresses into locks and callers that are the same in every run.

use crate::step::{Caller, LockId, Step, ThreadId, Wait};
use frap_posix::{Call, Channel, Message, MessageReader, Place, ThreadName};
use frap_trace::journal::Recording;
use frap_uapi::arch::SMALLEST_PAGE;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::ops::Range;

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
    locks: HashMap<u64, LockId>,
    /// By their serial numbers.
    initialised: HashMap<u32, LockId>,
    /// How many new locks each call has had. Static ones do not count.
    met_at: HashMap<u64, u32>,
    /// Of the locks that are known by their use, the one that each call has locked, or `None` if it
    /// has locked several.
    locked_at: HashMap<u64, Option<LockId>>,
    callers: HashMap<u64, Caller>,
    /// Whether it has taken a lock that another process may be using.
    takes_shared_locks: bool,
}

impl Process {
    /// `callers` has those of every process.
    fn caller(&mut self, site: u64, callers: &mut Vec<Place>) -> Option<Caller> {
        if let Some(&known) = self.callers.get(&site) {
            return Some(known);
        }
        let place = self.place(site, None)?;
        let caller = callers
            .iter()
            .position(|known| *known == place)
            .unwrap_or(callers.len());
        callers.extend((caller == callers.len()).then_some(place));
        self.callers.insert(site, caller);
        Some(caller)
    }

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
    pub(crate) process: usize,
    /// The thread that started it, or the first thread of its process's parent.
    parent: Option<ThreadId>,
    /// The outermost first, each with how often.
    held: Vec<(LockId, u32)>,
    /// For each call that it is in, whether that is a step.
    calls: Vec<bool>,
    /// The address that it last waited at, until it takes a lock.
    awaited: Option<Channel>,
    /// As of its last wait: whether it was real-time, and its unexplained sleeps.
    last_wait: (bool, u64),
}

pub(crate) struct Lock {
    /// The ways to know it. The first is how it was first seen.
    pub(crate) places: Vec<Place>,
    kind: Call,
    /// Whether any thread has taken it, has freed it as its holder, or has freed it for another.
    was_taken: bool,
    was_given_back: bool,
    was_passed_on: bool,
    /// It is neither static nor initialised, so whichever thread comes first gives its place.
    is_known_by_use: bool,
    may_be_shared: bool,
}

impl Lock {
    /// Whether one thread frees it for another, which no FRAP lock allows.
    pub(crate) fn is_passed_on(&self) -> bool {
        self.was_passed_on
    }

    /// What it is called if it has no symbol.
    pub(crate) fn stem(&self) -> &'static str {
        match self.kind {
            Call::Semaphore => "semaphore",
            Call::SpinLock => "spinlock",
            Call::ReadWriteLock => "rwlock",
            _ => "mutex",
        }
    }
}

/// The program's threads, locks and files.
#[derive(Default)]
pub(crate) struct Program {
    pub(crate) threads: BTreeMap<ThreadId, Thread>,
    pub(crate) locks: Vec<Lock>,
    processes: Vec<Process>,
    pub(crate) by_tid: HashMap<i32, ThreadId>,
    by_place: HashMap<Place, LockId>,
    /// Process-shared locks, by their place in the page, each with the last process to meet it.
    shared: HashMap<u64, (LockId, usize)>,
    pub(crate) callers: Vec<Place>,
    /// The semaphores and mutexes by which one thread wakes another. Taking one is a wait, and no section.
    signals: BTreeSet<LockId>,
}

/// Is given each step with its thread, and the other locks that the thread holds.
pub(crate) type Visitor<'a> = &'a mut dyn FnMut(ThreadId, Step, &[LockId]);

impl Program {
    /// Only a whole recording shows which of its semaphores and mutexes are locks, so this reads it once.
    pub(crate) fn read(recording: &Recording) -> io::Result<Self> {
        let mut program = Self::default().follow(recording, &mut |_, _, _| {})?;
        program.add_other_places();
        let is_signal = |lock: &Lock| match lock.kind {
            Call::Semaphore => lock.was_passed_on || !lock.was_given_back,
            Call::Mutex => lock.was_passed_on,
            _ => false,
        };
        program.signals = (0..program.locks.len())
            .filter(|&id| is_signal(&program.locks[id]))
            .collect();
        Ok(program)
    }

    /// The numbers of the locks and callers are the same each time.
    pub(crate) fn replay(&self, recording: &Recording, visit: Visitor<'_>) -> io::Result<()> {
        let signals = self.signals.clone();
        Self {
            signals,
            ..Self::default()
        }
        .follow(recording, visit)
        .map(drop)
    }

    fn follow(mut self, recording: &Recording, visit: Visitor<'_>) -> io::Result<Self> {
        let (mut reader, mut held) = (MessageReader::default(), Vec::new());
        recording.replay(&mut |record| {
            let Some((id, message)) = reader.take(record) else {
                return;
            };
            let steps = self
                .as_signal(id, message)
                .unwrap_or_else(|| [self.take(id, message), None]);
            for step in steps.into_iter().flatten() {
                held.clear();
                held.extend(self.threads[&id].held.iter().map(|&(lock, _)| lock));
                held.truncate(held.len() - usize::from(matches!(step, Step::Locked { .. })));
                visit(id, step, &held);
            }
        })?;
        Ok(self)
    }

    /// The threads that this one descends from, the nearest first.
    pub(crate) fn ancestors(&self, thread: ThreadId) -> impl Iterator<Item = ThreadId> {
        let parent = |thread: &ThreadId| self.threads.get(thread)?.parent;
        std::iter::successors(parent(&thread), parent)
    }

    /// Whether the thread's locks can bear on any of the threads `with_jobs`. A forked child's private
    /// locks are copies, though they have the places of its parent's.
    pub(crate) fn can_delay(
        &self,
        thread: ThreadId,
        mut with_jobs: impl Iterator<Item = ThreadId>,
    ) -> bool {
        let process = self.threads[&thread].process;
        self.processes[process].takes_shared_locks
            || with_jobs.any(|other| self.threads[&other].process == process)
    }

    /// The steps of a call on one of the `signals`.
    fn as_signal(&mut self, id: ThreadId, message: Message<'_>) -> Option<[Option<Step>; 2]> {
        let thread = self.threads.get_mut(&id)?;
        let process = &mut self.processes[thread.process];
        let (Message::Locked { lock, .. }
        | Message::Refused { lock, .. }
        | Message::Unlocked { lock, .. }) = message
        else {
            return None;
        };
        let channel = Channel::Memory(lock);
        let call = self.locks[*process
            .locks
            .get(&lock)
            .filter(|lock| self.signals.contains(lock))?]
        .kind;
        // Each reading must give the callers the same numbers.
        let caller = if let Message::Locked { site, .. } = message {
            process.caller(site, &mut self.callers)
        } else {
            None
        };
        let has_waited = thread.awaited.take() == Some(channel);
        Some(match message {
            Message::Unlocked { time, .. } => [Some(Step::Wakes { time, channel }), None],
            // The library tells of a wait for a mutex only if that is held.
            Message::Locked {
                own,
                time,
                tried: false,
                ..
            } if !has_waited => {
                let (real_time, unexplained) = thread.last_wait;
                let wait = Wait {
                    unexplained,
                    ..Wait::new((call, caller), channel, own, time)
                };
                [
                    Some(Step::Waits { wait, real_time }),
                    Some(Step::Returned { time, sleeps: 0 }),
                ]
            }
            _ => [None, None],
        })
    }

    /// Each file of this name that some process loaded.
    pub(crate) fn modules<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Module> {
        let all = self.processes.iter().flat_map(|process| &process.modules);
        all.filter(move |module| module.name() == name)
    }

    fn add_thread(
        &mut self,
        id: ThreadId,
        process: usize,
        parent: ThreadId,
        lineage: &str,
    ) -> Option<Step> {
        let mut name = self.processes[process].name.clone();
        lineage.clone_into(&mut name.lineage);
        let thread = Thread {
            name,
            has_execed: false,
            process,
            parent: Some(parent).filter(|&parent| parent < id),
            held: Vec::new(),
            calls: Vec::new(),
            awaited: None,
            last_wait: (false, 0),
        };
        self.threads.insert(id, thread);
        Some(Step::Created)
    }

    fn take(&mut self, id: ThreadId, message: Message<'_>) -> Option<Step> {
        match message {
            Message::Program {
                file,
                arguments,
                parent,
            } => {
                let mut process = Process::default();
                (process.name.program, process.name.arguments) = (file.to_owned(), Some(arguments));
                self.processes.push(process);
                let parent = self.by_tid.get(&parent).copied().unwrap_or(id);
                self.add_thread(id, self.processes.len() - 1, parent, "0")
            }
            Message::Created {
                parent,
                lineage,
                forked,
            } => {
                let mut process = self.threads.get(&parent)?.process;
                if forked {
                    self.processes.push(Process {
                        takes_shared_locks: false,
                        ..self.processes[process].clone()
                    });
                    process = self.processes.len() - 1;
                }
                self.add_thread(id, process, parent, lineage)
            }
            Message::Began { tid, .. } => {
                let former = self.by_tid.insert(tid, id)?;
                let is_main = self.threads.get(&id)?.name.lineage == "0";
                self.threads.get_mut(&former)?.has_execed = is_main;
                None
            }
            Message::Met {
                lock,
                kind,
                site,
                serial,
                shared,
            } => {
                self.meet(
                    self.threads.get(&id)?.process,
                    (lock, kind, site),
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
            Message::FirstUse { lock, serial } => {
                process
                    .locks
                    .insert(lock, *process.initialised.get(&serial)?);
                None
            }
            Message::Locked {
                own,
                lock,
                site,
                tried,
                ..
            } => {
                let lock = *process.locks.get(&lock)?;
                process.caller(site, &mut self.callers);
                process.takes_shared_locks |= self.locks[lock].may_be_shared;
                (self.locks[lock].was_taken, thread.awaited) = (true, None);
                if self.locks[lock].is_known_by_use {
                    let only = process.locked_at.entry(site).or_insert(Some(lock));
                    only.take_if(|other| *other != lock);
                }
                if let Some(again) = thread.held.iter_mut().find(|(held, _)| *held == lock) {
                    again.1 += 1;
                    return None;
                }
                thread.held.push((lock, 1));
                Some(Step::Locked { own, lock, tried })
            }
            Message::Refused { own, lock, tried } => {
                let lock = *process.locks.get(&lock)?;
                (thread.held.iter().all(|&(held, _)| held != lock)).then_some(Step::Refused {
                    own,
                    lock,
                    tried,
                })
            }
            Message::Unlocked { own, lock, .. } => {
                let lock = *process.locks.get(&lock)?;
                let Some(index) = thread.held.iter().position(|&(held, _)| held == lock) else {
                    self.free_for_another(lock);
                    return None;
                };
                self.locks[lock].was_given_back = true;
                thread.held[index].1 -= 1;
                (thread.held[index].1 == 0).then(|| {
                    thread.held.remove(index);
                    Step::Unlocked { own, lock }
                })
            }
            Message::Scheduled(scheduling) => Some(Step::Scheduled(scheduling)),
            Message::Waits {
                own,
                time,
                call,
                site,
                channel,
                due,
                real_time,
                unexplained,
            } => {
                let site = (call, process.caller(site, &mut self.callers));
                let is_for_lock = matches!(channel, Channel::Memory(address)
                    if process.locks.get(&address).is_some_and(|&lock| self.locks[lock].kind == call && !self.signals.contains(&lock)));
                thread.calls.push(!is_for_lock);
                (thread.awaited, thread.last_wait) = (Some(channel), (real_time, unexplained));
                let wait = Wait {
                    due,
                    unexplained,
                    ..Wait::new(site, channel, own, time)
                };
                (!is_for_lock).then_some(Step::Waits { wait, real_time })
            }
            Message::Returned { time, sleeps } => thread
                .calls
                .pop()?
                .then_some(Step::Returned { time, sleeps }),
            Message::Wakes { time, channel } => Some(Step::Wakes { time, channel }),
            Message::Ended => Some(Step::Ended),
            _ => None,
        }
    }

    /// A semaphore may be posted to once before it serves as a lock. A thread that is cancelled in a
    /// condition wait also unlocks what it was not seen to lock, but then nobody else holds the mutex.
    fn free_for_another(&mut self, id: LockId) {
        let lock = &mut self.locks[id];
        lock.was_passed_on |= lock.kind == Call::Semaphore && lock.was_taken;
        for thread in self.threads.values_mut() {
            if let Some(index) = thread.held.iter().position(|&(held, _)| held == id) {
                thread.held.remove(index);
                lock.was_passed_on = true;
            }
        }
    }

    /// Two processes' locks of one place become one resource, as they will in a run. So do
    /// process-shared ones at one place in a page, since they may well be the same.
    fn meet(
        &mut self,
        index: usize,
        (address, kind, site): (u64, Call, u64),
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
            process.locks.remove(&address);
            return;
        };
        let in_page = Some(address % SMALLEST_PAGE as u64).filter(|_| shared);
        let elsewhere = in_page
            .and_then(|key| self.shared.get(&key))
            .filter(|&&(_, owner)| owner != index && !initialised);
        let known = self.by_place.get(&place).or(elsewhere.map(|(id, _)| id));
        let id = known.copied().unwrap_or_else(|| {
            self.locks.push(Lock {
                places: Vec::new(),
                kind,
                was_taken: false,
                was_given_back: false,
                was_passed_on: false,
                is_known_by_use,
                may_be_shared: shared,
            });
            self.locks.len() - 1
        });
        process.locks.insert(address, id);
        process
            .initialised
            .extend(serial.map(|serial| (serial, id)));
        self.shared.extend(in_page.map(|key| (key, (id, index))));
        self.add_place(id, place);
    }

    fn add_place(&mut self, lock: LockId, place: Place) {
        self.by_place.entry(place).or_insert_with_key(|place| {
            self.locks[lock].places.push(place.clone());
            lock
        });
    }

    /// In another run, another thread may be the first to take a lock. A call that locks no other
    /// lock of that kind identifies it too.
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
                    .filter_map(|(site, lock)| Some((lock, process.place(site, Some(1))?))),
            );
        }
        found
            .into_iter()
            .for_each(|(lock, place)| self.add_place(lock, place));
    }
}

//! Tasks that start at set times and share one lock, and what then happened to them.

use crate::support::*;
use frap_client::Task;
use frap_client::litmus::{Params, RealTime};
use frap_client::raw::{self, RawMutex};
use frap_uapi::bindings::*;
use frap_uapi::journal::{Journal, Record};
use frap_uapi::system::{LoadedSystem, ManifestResource, ManifestTask, SystemConfig};
use frap_uapi::{clock, ioctl, proc, table};
use std::io;
use std::sync::atomic::{AtomicI32, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

const MAX_TASKS: usize = 8;
const MAX_RECORDS: usize = 4096;
const RESOURCE: &str = "lock";
/// From when every task is ready until the start.
const LEAD: Duration = ms(20);

/// How the tasks reach the kernel, which also decides where their events come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Api {
    /// By name in a system, as under `frap run`. The events are the journal's.
    Named,
    /// By name in a system with no journal, as under `frap load`. There are no events.
    Untraced,
    /// By LITMUS^RT's calls in a system, as rtspin does under `frap run`. The events are the journal's.
    Numbered,
    /// By LITMUS^RT's calls under the global table. The schedule is that of `sched_trace`, and each
    /// task notes when it locks and unlocks. Nothing shows requests or cancellations.
    NoSystem,
}

impl Api {
    pub fn has_journal(self) -> bool {
        matches!(self, Self::Named | Self::Numbered)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    SwitchTo,
    SwitchAway,
    Block,
    Completion,
    Request,
    Cancel,
    Acquire,
    Unlock,
}

impl Event {
    /// The kind of the journal's record for it.
    fn kind(self) -> u8 {
        let kind = match self {
            Self::SwitchTo => FRAP_EVENT_SWITCH_TO,
            Self::SwitchAway => FRAP_EVENT_SWITCH_AWAY,
            Self::Block => FRAP_EVENT_BLOCK,
            Self::Completion => FRAP_EVENT_COMPLETION,
            Self::Request => FRAP_EVENT_REQUEST,
            Self::Cancel => FRAP_EVENT_CANCEL,
            Self::Acquire => FRAP_EVENT_ACQUIRE,
            Self::Unlock => FRAP_EVENT_UNLOCK,
        };
        kind as u8
    }
}

/// What the processes of one scenario share with the case that runs it.
struct Shared {
    /// When the tasks' phases count from.
    start: AtomicU64,
    ready: AtomicUsize,
    pids: [AtomicI32; MAX_TASKS],
    wait_statuses: [AtomicI32; MAX_TASKS],
    /// The events, wherever they came from, in the journal's format.
    log: Journal<'static>,
}

impl Default for Shared {
    fn default() -> Self {
        Self {
            start: AtomicU64::new(0),
            ready: AtomicUsize::new(0),
            pids: Default::default(),
            wait_statuses: Default::default(),
            log: Journal::new(shared_slice(Journal::words_for(MAX_RECORDS))).unwrap(),
        }
    }
}

impl Shared {
    fn note(&self, task: usize, event: Event, time: u64) {
        self.log.write(&Record {
            time,
            task: task as u16,
            kind: event.kind(),
            ..Default::default()
        });
    }

    /// Copies a system's journal. A lock that is taken or freed in user space has only the task's own
    /// record, which is noted as the kernel would have recorded the call.
    fn note_journal(&self, journal: Journal<'_>) {
        let mut holds = [false; MAX_TASKS];
        for record in records(journal) {
            let task = usize::from(record.task);
            let note = |event| self.note(task, event, record.time);
            match u32::from(record.kind) {
                FRAP_EVENT_ACQUIRE => {
                    holds[task] = true;
                    note(Event::Acquire);
                }
                FRAP_EVENT_ENTER if !holds[task] => {
                    holds[task] = true;
                    note(Event::Request);
                    note(Event::Acquire);
                }
                FRAP_EVENT_UNLOCK | FRAP_EVENT_EXIT => {
                    if std::mem::take(&mut holds[task]) {
                        note(Event::Unlock);
                    }
                }
                _ => self.log.write(&record),
            }
        }
    }

    fn note_schedule(&self, trace: &ScheduleTrace) {
        for record in trace.drain() {
            let event = match u32::from(record.record_type) {
                LITMUS_ST_SWITCH_TO => Event::SwitchTo,
                LITMUS_ST_SWITCH_AWAY => Event::SwitchAway,
                LITMUS_ST_BLOCK => Event::Block,
                LITMUS_ST_COMPLETION => Event::Completion,
                _ => continue,
            };
            let is_its_pid = |pid: &AtomicI32| pid.load(SeqCst) as u16 == record.tid;
            if let Some(task) = self.pids.iter().position(is_its_pid) {
                self.note(task, event, record.payload[0]);
            }
        }
    }
}

fn records(journal: Journal<'_>) -> impl Iterator<Item = Record> {
    assert_eq!(journal.dropped(), 0);
    (0..journal.written()).map(move |position| journal.peek(position).unwrap())
}

/// What a task's code is given.
pub struct Context {
    api: Api,
    index: usize,
    shared: &'static Shared,
    /// A numbered task has the lock as descriptor 0 instead, if the table lets it.
    mutex: Option<RawMutex>,
}

fn result(errno: i32) -> io::Result<()> {
    match errno {
        0 => Ok(()),
        _ => Err(io::Error::from_raw_os_error(errno)),
    }
}

impl Context {
    /// The start, on the monotonic clock.
    pub fn start(&self) -> Duration {
        Duration::from_nanos(self.shared.start.load(SeqCst))
    }

    /// The time since the start.
    pub fn time(&self) -> Duration {
        clock::now() - self.start()
    }

    /// Executes, or is preempted, until this long after the start.
    pub fn run_until(&self, time: Duration) {
        spin_while(|| self.time() < time);
    }

    /// The process of the scenario's task of this index.
    pub fn pid(&self, task: usize) -> i32 {
        self.shared.pids[task].load(SeqCst)
    }

    /// The lock of a task that began by name.
    pub fn mutex(&self) -> &RawMutex {
        self.mutex.as_ref().unwrap()
    }

    pub fn lock(&self) -> io::Result<()> {
        match &self.mutex {
            Some(mutex) => result(mutex.lock()),
            None => self.lock_descriptor(0),
        }
    }

    pub fn unlock(&self) -> io::Result<()> {
        match &self.mutex {
            Some(mutex) => result(mutex.unlock()),
            None => self.unlock_descriptor(0),
        }
    }

    /// Does `work` under the lock.
    pub fn holding(&self, work: impl FnOnce()) {
        self.lock().unwrap();
        work();
        self.unlock().unwrap();
    }

    /// Executes for this many milliseconds under the lock.
    pub fn section(&self, length: u64) {
        self.holding(|| burn(ms(length)));
    }

    pub fn lock_descriptor(&self, descriptor: u32) -> io::Result<()> {
        let locked = ioctl::lock(descriptor);
        let errno = locked.as_ref().err().and_then(io::Error::raw_os_error);
        if matches!(errno, None | Some(libc::EOWNERDEAD)) {
            self.note(Event::Acquire);
        }
        locked
    }

    pub fn unlock_descriptor(&self, descriptor: u32) -> io::Result<()> {
        self.note(Event::Unlock);
        ioctl::unlock(descriptor)
    }

    fn note(&self, event: Event) {
        if !self.api.has_journal() {
            self.shared
                .note(self.index, event, clock::nanoseconds(clock::now()));
        }
    }
}

struct Script<'a> {
    params: Params,
    litmus_locks: Vec<LitmusLock>,
    code: Box<dyn FnOnce(&Context) + 'a>,
}

/// Tasks, each in a process of its own, that begin at set times after one start.
pub struct Scenario<'a> {
    api: Api,
    discipline: frap_discipline,
    /// Which tasks may take the lock. With `None`, all may, and they spin non-preemptively.
    table: Option<Vec<frap_table_entry>>,
    scripts: Vec<Script<'a>>,
}

impl<'a> Scenario<'a> {
    pub fn new(api: Api) -> Self {
        Self {
            api,
            discipline: FRAP_CANCELLING,
            table: None,
            scripts: Vec::new(),
        }
    }

    pub fn discipline(self, discipline: frap_discipline) -> Self {
        Self { discipline, ..self }
    }

    /// Gives the lock its users, each as its CPU, priority and spin priority.
    pub fn spins(self, users: &[(u32, u32, u32)]) -> Self {
        let entries = users
            .iter()
            .map(|&(cpu, priority, spin)| entry(0, cpu, priority, spin, 0));
        Self {
            table: Some(entries.collect()),
            ..self
        }
    }

    /// Makes the lock local to CPU 0, for the tasks of these priorities.
    pub fn ceiling(self, ceiling: u32, priorities: &[u32]) -> Self {
        let entries = priorities
            .iter()
            .map(|&priority| entry(0, 0, priority, ceiling, FRAP_ENTRY_LOCAL));
        Self {
            table: Some(entries.collect()),
            ..self
        }
    }

    /// Adds a task, which begins `at` milliseconds after the start.
    pub fn task(self, cpu: u32, priority: u32, at: u64, code: impl FnOnce(&Context) + 'a) -> Self {
        self.task_using(&[], (cpu, priority, at), code)
    }

    /// Likewise, a task that has `locks` open, as descriptors from 1 on.
    pub fn task_using(
        self,
        locks: &[LitmusLock],
        (cpu, priority, at): (u32, u32, u64),
        code: impl FnOnce(&Context) + 'a,
    ) -> Self {
        let params = Params {
            phase: ms(at),
            ..params(cpu, priority)
        };
        let mut scenario = self.task_with(params, code);
        scenario.scripts.last_mut().unwrap().litmus_locks = locks.to_vec();
        scenario
    }

    pub fn task_with(mut self, params: Params, code: impl FnOnce(&Context) + 'a) -> Self {
        self.scripts.push(Script {
            params,
            litmus_locks: Vec::new(),
            code: Box::new(code),
        });
        self
    }

    pub fn run(self) -> Run {
        let (shared, api, count): (&Shared, _, _) = (shared(), self.api, self.scripts.len());
        // A process cannot leave its system, and the next scenario needs the same processors.
        assert_eq!(fork(|| self.supervise(shared)).wait(), OK);
        wait_until(|| proc::processors_of_systems().unwrap() == 0);
        let start = shared.start.load(SeqCst);
        let mut records: Vec<_> = records(shared.log)
            .filter(|record| record.time >= start)
            .collect();
        records.sort_by_key(|record| record.time);
        let statuses = shared.wait_statuses[..count].iter();
        Run {
            ends: statuses
                .map(|status| End::of(status.load(SeqCst)))
                .collect(),
            api,
            start,
            records,
        }
    }

    /// Loads the system or the table, starts the tasks, and leaves what they did in `shared`.
    fn supervise(self, shared: &'static Shared) {
        let (api, count) = (self.api, self.scripts.len());
        let mut traces = Vec::new();
        if api == Api::NoSystem {
            self.load_table();
            traces.extend((0..proc::processors().unwrap()).map(ScheduleTrace::open));
            traces[0].enable();
        } else {
            self.system().load().unwrap();
        }
        let mut processes = Vec::new();
        for (index, script) in self.scripts.into_iter().enumerate() {
            let context = Context {
                api,
                index,
                shared,
                mutex: None,
            };
            let process = fork(|| match api {
                Api::Named | Api::Untraced => script.run_named(context, count),
                Api::Numbered | Api::NoSystem => script.run_numbered(context),
            });
            shared.pids[index].store(process.0, SeqCst);
            processes.push(process);
        }
        if matches!(api, Api::Numbered | Api::NoSystem) {
            wait_until(|| proc::waiting_tasks().unwrap() == count as u64);
            let start = clock::now() + LEAD;
            shared.start.store(clock::nanoseconds(start), SeqCst);
            assert_eq!(ioctl::release_tasks(start).unwrap() as usize, count);
        }
        for (process, status) in processes.into_iter().zip(&shared.wait_statuses) {
            status.store(process.wait_status(), SeqCst);
        }
        traces.iter().for_each(|trace| shared.note_schedule(trace));
        if api.has_journal() {
            shared.note_journal(LoadedSystem::of_this_thread().unwrap().journal().unwrap());
        }
    }

    fn load_table(&self) {
        let Some(entries) = &self.table else {
            return table::clear().unwrap();
        };
        table::load(self.discipline, entries).unwrap();
        assert_eq!(table::read().unwrap().unwrap().0, self.discipline);
    }

    fn system(&self) -> SystemConfig {
        let mut system = SystemConfig {
            locks: 1,
            discipline: self.discipline,
            lead: LEAD,
            journal_capacity: if self.api.has_journal() {
                MAX_RECORDS as u32
            } else {
                0
            },
            ..Default::default()
        };
        let resource = ManifestResource {
            name: RESOURCE.to_owned(),
            lock: 0,
        };
        system.manifest.resources.push(resource);
        for (task, Script { params, .. }) in (0..).zip(&self.scripts) {
            let is_its = |entry: &&frap_table_entry| {
                (entry.cpu, entry.priority) == (params.cpu, params.priority)
            };
            let access = match &self.table {
                Some(entries) => entries
                    .iter()
                    .find(is_its)
                    .map(|entry| (entry.raised, entry.flags)),
                None => Some((FRAP_NON_PREEMPTIVE, 0)),
            };
            system
                .uses
                .extend(access.map(|(raised, flags)| frap_system_use {
                    task,
                    lock_id: 0,
                    raised,
                    flags,
                }));
            system.tasks.push(frap_system_task {
                params: params.into(),
                ..Default::default()
            });
            system.manifest.tasks.push(ManifestTask {
                name: task.to_string(),
                cpu: params.cpu,
                non_preemptive: false,
                locks: access.map(|_| 0).into_iter().collect(),
                tries: Vec::new(),
            });
        }
        system
    }
}

impl Script<'_> {
    fn run_named(self, mut context: Context, tasks: usize) {
        let shared = context.shared;
        context.mutex = Some(RawMutex::open(raw::process_system().unwrap(), RESOURCE).unwrap());
        raw::prepare_thread().unwrap();
        // The first task that begins fixes the start, so all must be able to begin within the lead.
        shared.ready.fetch_add(1, SeqCst);
        wait_until(|| shared.ready.load(SeqCst) == tasks);
        let task = Task::begin(&context.index.to_string()).unwrap();
        let start = clock::nanoseconds(task.release() - self.params.phase);
        let first = shared.start.swap(start, SeqCst);
        assert!([0, start].contains(&first), "the task began too late");
        self.run_code(&context);
    }

    fn run_numbered(self, context: Context) {
        let mut task = RealTime::enter(&self.params).unwrap();
        let _ = open_as(FRAP_LOCK as i32, 0);
        for lock in &self.litmus_locks {
            lock.open().unwrap();
        }
        task.wait_for_release().unwrap();
        self.run_code(&context);
    }

    fn run_code(self, context: &Context) -> ! {
        (self.code)(context);
        // On the virtual clock, an exit would slow the other tasks down.
        std::thread::sleep(ms(100));
        exit(0)
    }
}

/// What the tasks of a [`Scenario`] did. A task is known by its index there.
pub struct Run {
    pub ends: Vec<End>,
    api: Api,
    start: u64,
    records: Vec<Record>,
}

impl Run {
    #[track_caller]
    fn records_of(&self, event: Event) -> impl Iterator<Item = &Record> {
        let needs_journal = matches!(event, Event::Request | Event::Cancel);
        let is_seen = self.api.has_journal() || (self.api == Api::NoSystem && !needs_journal);
        assert!(is_seen, "{:?} does not show {event:?}", self.api);
        self.records
            .iter()
            .filter(move |record| record.kind == event.kind())
    }

    /// The tasks to which this happened, in order.
    #[track_caller]
    pub fn who(&self, event: Event) -> Vec<usize> {
        self.records_of(event)
            .map(|record| record.task.into())
            .collect()
    }

    /// When this first happened to a task, since the start.
    #[track_caller]
    pub fn when(&self, task: usize, event: Event) -> Duration {
        let record = self
            .records_of(event)
            .find(|record| usize::from(record.task) == task);
        Duration::from_nanos(record.expect("the event happened").time - self.start)
    }

    /// Checks that no task failed.
    #[track_caller]
    pub fn passed(self) -> Self {
        assert!(self.ends.iter().all(|&end| end == OK), "{:?}", self.ends);
        self
    }
}

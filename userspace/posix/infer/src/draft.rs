//! The tasks and resources of a program, before their times are known.

use crate::cycle::{Cycle, Cycles};
use crate::names::{Names, UniqueNames};
use crate::pipelines::Pipelines;
use crate::replay::Program;
use crate::sharing::Sharing;
use crate::step::{LockId, ThreadId};
use crate::timeline::Timelines;
use frap_model::{
    ChainDescription, Description, Duration, PosixNames, PosixThread, Priority, Request, Resource,
    TaskDescription, TaskId,
};
use frap_posix::Separator;
use std::collections::{BTreeMap, BTreeSet};

/// `SCHED_DEADLINE` ranks above every fixed priority.
const ABOVE_FIFO: u32 = 100;
/// Stands for a time until it has been measured.
pub(crate) const UNKNOWN: Duration = Duration::from_ns(1);

pub(crate) struct Draft<'a> {
    program: &'a Program,
    threads: &'a Timelines,
    names: Names<'a>,
    /// Whether the tasks are those of a file, whose priorities a new one would not fit among.
    has_file: bool,
    /// Whether the program could use several processors, so that it chose any that a thread has alone.
    has_a_choice: bool,
    old: PosixNames,
    task_names: UniqueNames,
    resource_names: UniqueNames,
    /// The programs and libraries that the new names refer to.
    files: BTreeSet<String>,
    /// For each listed thread, its place in the `[posix]` table.
    entries: BTreeMap<ThreadId, usize>,
    pub(crate) description: Description,
    pub(crate) tasks: BTreeMap<ThreadId, TaskId>,
    pub(crate) resources: BTreeMap<LockId, usize>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(
        program: &'a Program,
        threads: &'a Timelines,
        file: Option<&Description>,
        has_a_choice: bool,
    ) -> Self {
        let mut description = file.cloned().unwrap_or_default();
        let old = std::mem::take(&mut description.posix);
        description.posix.language_locks_unshared = old.language_locks_unshared;
        Self {
            program,
            threads,
            names: Names::new(program, threads),
            has_file: file.is_some(),
            has_a_choice,
            task_names: UniqueNames(
                description
                    .tasks
                    .iter()
                    .map(|task| task.name.clone())
                    .collect(),
            ),
            resource_names: UniqueNames(
                description
                    .resources
                    .iter()
                    .map(|resource| resource.name.clone())
                    .collect(),
            ),
            old,
            files: BTreeSet::new(),
            entries: BTreeMap::new(),
            description,
            tasks: BTreeMap::new(),
            resources: BTreeMap::new(),
        }
    }

    /// Records something that no bound covers.
    pub(crate) fn omit(&mut self, clause: String) {
        let (omitted, clause) = (
            &mut self.description.posix.omitted,
            clause.replace(char::is_control, " "),
        );
        if !omitted.contains(&clause) {
            omitted.push(clause);
        }
    }

    /// The thread, for a message.
    pub(crate) fn describe(&self, thread: ThreadId) -> String {
        match (self.tasks.get(&thread), self.names.of_thread(thread)) {
            (Some(&task), _) => self.description.tasks[task].name.clone(),
            (None, (name, false)) if name != self.program.threads[&thread].name.program => {
                format!("{name} ({})", self.names.identity(thread))
            }
            _ => self.names.identity(thread).to_string(),
        }
    }

    /// The file's task for this thread: the one of its name, or the one that it was last time.
    fn task_in_file(&self, thread: ThreadId, background: bool) -> Option<TaskId> {
        let (identity, (name, is_common)) = (
            self.names.identity(thread).to_string(),
            self.names.of_thread(thread),
        );
        let earlier = self
            .old
            .threads
            .iter()
            .filter(|known| known.thread == identity);
        let names = Some(name)
            .filter(|_| !is_common)
            .into_iter()
            .chain(earlier.filter_map(|known| known.task.as_deref()));
        let tasks = &self.description.tasks;
        let mut ids = names.filter_map(|name| tasks.iter().position(|task| task.name == name));
        ids.find(|&id| {
            self.description.tasks[id].background == background
                && self.tasks.values().all(|&taken| taken != id)
        })
    }

    fn new_task(&mut self, thread: ThreadId) -> (TaskId, &mut TaskDescription) {
        let (name, is_common) = self.names.of_thread(thread);
        let (tasks, cpu) = (&mut self.description.tasks, self.threads[&thread].cpu());
        tasks.push(TaskDescription {
            name: self.task_names.grant(name, is_common),
            cpu,
            pinned: cpu.is_some() && self.has_a_choice,
            ..TaskDescription::default()
        });
        let id = tasks.len() - 1;
        (id, &mut tasks[id])
    }

    /// The thread's entry in the `[posix]` table.
    fn list(&mut self, thread: ThreadId, task: Option<TaskId>) -> &mut PosixThread {
        self.tasks.extend(task.map(|task| (thread, task)));
        let identity = self.names.identity(thread);
        self.files.extend(task.map(|_| identity.program.clone()));
        let threads = &mut self.description.posix.threads;
        let index = *self.entries.entry(thread).or_insert(threads.len());
        if index == threads.len() {
            threads.push(PosixThread {
                thread: identity.to_string(),
                task: task.map(|id| self.description.tasks[id].name.clone()),
                ..PosixThread::default()
            });
        }
        &mut threads[index]
    }

    /// Threads under `SCHED_DEADLINE` are put in the order of their deadlines.
    fn priority(&self, thread: ThreadId) -> Priority {
        let policy = self.threads[&thread].policy();
        let others = self.threads.values().map(|other| other.policy());
        let later = others
            .filter(|other| other.number == policy.number && other.deadline > policy.deadline);
        Priority(match policy.number {
            libc::SCHED_DEADLINE => ABOVE_FIFO + later.count() as u32,
            _ => policy.priority.unsigned_abs(),
        })
    }

    pub(crate) fn add_task(
        &mut self,
        thread: ThreadId,
        cycle: &Cycle,
        jitter: Duration,
        linux_response: Option<u64>,
    ) {
        let (timing, policy) = (cycle.timing, self.threads[&thread].policy());
        let id = match self.task_in_file(thread, false) {
            Some(id) => id,
            None if self.has_file => {
                let (thread, period) = (self.describe(thread), timing.period);
                return self.omit(format!(
                    "{thread} is real-time with a period of {period}, but the file has no task for it; add one, or measure without a file"
                ));
            }
            None => {
                let priority = self.priority(thread);
                let (id, task) = self.new_task(thread);
                (task.priority, task.wcet) = (Some(priority), UNKNOWN);
                let deadline = Some(Duration::from_ns(policy.deadline));
                task.deadline = deadline.filter(|&deadline| {
                    policy.number == libc::SCHED_DEADLINE && deadline != timing.period
                });
                id
            }
        };
        let task = &mut self.description.tasks[id];
        if task.after.is_none() {
            (task.period, task.jitter) = (timing.period, task.jitter.max(jitter));
            task.burst = Some(timing.burst).filter(|&burst| burst > 1);
        }
        let separators = cycle
            .separation
            .separators
            .iter()
            .filter_map(|&(call, caller)| {
                Some(Separator {
                    call,
                    caller: self.program.callers[caller?].clone(),
                })
            });
        let separators: Vec<_> = separators.collect();
        self.files
            .extend(separators.iter().map(|wait| wait.caller.file.clone()));
        let entry = self.list(thread, Some(id));
        entry.waits = separators.iter().map(ToString::to_string).collect();
        (entry.on_event, entry.linux_response) =
            (cycle.is_on_event(), linux_response.map(Duration::from_ns));
    }

    /// Records the waits in the thread's jobs that no `suspension` covers.
    pub(crate) fn omit_waits(&mut self, thread: ThreadId, cycle: &Cycle) {
        let name = self.describe(thread);
        for &(call, waker) in &cycle.separation.unbounded {
            let until = waker.filter(|waker| self.threads.contains_key(waker));
            let until = until.map_or(String::new(), |waker| {
                format!(", until {} wakes it", self.describe(waker))
            });
            self.omit(format!(
                "{name} waits for {} in the middle of a job{until}, and what was seen of such a wait is no bound",
                call.object()
            ));
        }
        if cycle.unexplained > 0 {
            self.omit(format!(
                "{name} sleeps in some jobs outside any call that frap sees, as for a page of a file, a lock inside the C library or Linux, or a raw system call"
            ));
        }
    }

    /// Gives `after` to each new task that another releases, and a chain to each line of them.
    pub(crate) fn add_pipelines(&mut self, pipelines: &Pipelines, cycles: &Cycles) {
        if self.has_file {
            return;
        }
        let name = |thread| self.describe(thread);
        let links: Vec<_> = pipelines
            .0
            .iter()
            .map(|(thread, link)| (self.tasks[thread], name(link.predecessor)))
            .collect();
        let mut chain_names = UniqueNames(BTreeSet::new());
        let chains = pipelines.lines().map(|line| {
            let tasks: Vec<_> = line.iter().copied().map(name).collect();
            ChainDescription {
                name: chain_names.grant(
                    &format!("{} to {}", tasks[0], tasks[tasks.len() - 1]),
                    false,
                ),
                tasks,
                deadline: None,
                from_release: !cycles[&line[0]].is_periodic(),
            }
        });
        self.description.chains = chains.collect();
        for (id, predecessor) in links {
            let task = &mut self.description.tasks[id];
            (task.after, task.period, task.burst) = (Some(predecessor), Duration::ZERO, None);
        }
    }

    pub(crate) fn add_lock(&mut self, lock: LockId, sharing: &Sharing, cycles: &Cycles) {
        let (found, symbol) = (&self.program.locks[lock], self.names.of_lock(lock));
        let places: Vec<_> = found.places.iter().map(ToString::to_string).collect();
        if found.is_passed_on() {
            let name = symbol.as_ref().unwrap_or(&places[0]);
            return self.omit(format!(
                "a job shares the lock {name}, but one thread frees it for another, so it cannot be a FRAP lock and no bound counts the wait for it"
            ));
        }
        let index = self
            .resource_in_file(symbol.as_deref(), &places)
            .unwrap_or_else(|| {
                let name = self
                    .resource_names
                    .grant(symbol.as_deref().unwrap_or(found.stem()), symbol.is_none());
                self.description
                    .resources
                    .push(Resource::new(name, UNKNOWN));
                self.description.resources.len() - 1
            });
        let name = self.description.resources[index].name.clone();
        self.resources.insert(lock, index);
        self.files
            .extend(found.places.iter().map(|place| place.file.clone()));
        (self.description.posix.mutexes)
            .extend(places.into_iter().map(|place| (place, name.clone())));
        for thread in sharing.users(lock) {
            if !self.tasks.contains_key(&thread) && !cycles.contains_key(&thread) {
                self.add_background(thread, &name);
            }
        }
        for &(_, thread, call) in sharing
            .waits_inside
            .iter()
            .filter(|&&(outer, ..)| outer == lock)
        {
            let (thread, object) = (self.describe(thread), call.object());
            self.omit(format!("{thread} sleeps while it holds {name}, to wait for {object}, which no bound allows for"));
        }
    }

    /// A rebuild moves the places, so a lock with no symbol is then taken to be the next resource
    /// that had none. Every time is measured afresh, so a wrong guess only swaps two names.
    fn resource_in_file(&self, symbol: Option<&str>, places: &[String]) -> Option<usize> {
        let earlier = self.old.mutexes.iter();
        let by_place = earlier.clone().filter(|(place, _)| places.contains(place));
        let by_order = earlier.filter(|(place, _)| symbol.is_none() && place.contains('#'));
        let resources = &self.description.resources;
        let names = symbol
            .into_iter()
            .chain(by_place.chain(by_order).map(|(_, name)| &**name));
        let mut indices =
            names.filter_map(|name| resources.iter().position(|resource| resource.name == name));
        indices.find(|&index| self.resources.values().all(|&taken| taken != index))
    }

    /// A background task must have a request, so it starts with one for `resource`.
    fn add_background(&mut self, thread: ThreadId, resource: &str) {
        let id = self.task_in_file(thread, true).unwrap_or_else(|| {
            let (id, task) = self.new_task(thread);
            task.requests.push(Request::new(resource, 1));
            self.description.tasks[id].background = true;
            id
        });
        self.list(thread, Some(id));
    }

    /// A real-time thread that does not fit the model. Its locks have been added.
    pub(crate) fn add_unbounded(&mut self, thread: ThreadId, reason: &str) {
        let name = self.describe(thread);
        self.omit(format!("{name} is real-time, but has no bound: {reason}"));
        self.list(thread, None);
    }

    /// A real-time thread that only waits for the others to end. Its locks have been added.
    pub(crate) fn add_idle(&mut self, thread: ThreadId) {
        self.list(thread, None).idle = true;
    }

    pub(crate) fn add_builds(&mut self) {
        let builds = |file| {
            self.program
                .modules(file)
                .map(move |module| (file.to_owned(), module.build.clone()))
        };
        let builds: BTreeSet<_> = self
            .files
            .iter()
            .map(|file| &**file)
            .flat_map(builds)
            .collect();
        self.description.posix.builds.extend(builds);
    }
}

//! The tasks and resources of a program, before their times are known.

use crate::names::{Names, UniqueNames};
use crate::period::Timing;
use crate::replay::{MutexId, Program, ThreadId};
use crate::sharing::Sharing;
use crate::threads::Threads;
use frap_model::{
    Description, Duration, PosixNames, Priority, Request, Resource, TaskDescription, TaskId,
};
use std::collections::{BTreeMap, BTreeSet};

/// Stands for a time until it has been measured.
pub(crate) const UNKNOWN: Duration = Duration::from_ns(1);

pub(crate) struct Draft<'a> {
    program: &'a Program,
    threads: &'a Threads,
    names: Names<'a>,
    /// Whether the tasks are those of a file, whose priorities a new one would not fit among.
    has_file: bool,
    old: PosixNames,
    task_names: UniqueNames,
    resource_names: UniqueNames,
    /// The programs and libraries that the new names refer to.
    files: BTreeSet<String>,
    pub(crate) description: Description,
    pub(crate) tasks: BTreeMap<ThreadId, TaskId>,
    pub(crate) resources: BTreeMap<MutexId, usize>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(
        program: &'a Program,
        threads: &'a Threads,
        file: Option<&Description>,
    ) -> Self {
        let mut description = file.cloned().unwrap_or_default();
        let old = std::mem::take(&mut description.posix);
        description.posix.language_locks_unshared = old.language_locks_unshared;
        Self {
            program,
            threads,
            names: Names::new(program, threads),
            has_file: file.is_some(),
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
            .filter(|(known, _)| *known == identity);
        let names = Some(name)
            .filter(|_| !is_common)
            .into_iter()
            .chain(earlier.filter_map(|(_, name)| name.as_deref()));
        let tasks = &self.description.tasks;
        let mut ids = names.filter_map(|name| tasks.iter().position(|task| task.name == name));
        ids.find(|&id| {
            self.description.tasks[id].background == background
                && self.tasks.values().all(|&taken| taken != id)
        })
    }

    fn new_task(&mut self, thread: ThreadId) -> (TaskId, &mut TaskDescription) {
        let (name, is_common) = self.names.of_thread(thread);
        let tasks = &mut self.description.tasks;
        tasks.push(TaskDescription {
            name: self.task_names.grant(name, is_common),
            cpu: self.threads[&thread].scheduling.cpu.map(|cpu| cpu as usize),
            ..TaskDescription::default()
        });
        let id = tasks.len() - 1;
        (id, &mut tasks[id])
    }

    fn list(&mut self, thread: ThreadId, task: Option<TaskId>) {
        self.tasks.extend(task.map(|task| (thread, task)));
        let identity = self.names.identity(thread);
        let name = task.map(|id| self.description.tasks[id].name.clone());
        self.description
            .posix
            .threads
            .push((identity.to_string(), name));
        self.files.extend(task.map(|_| identity.program));
    }

    pub(crate) fn add_periodic(&mut self, thread: ThreadId, timing: Timing, jitter: Duration) {
        let id = match self.task_in_file(thread, false) {
            Some(id) => id,
            None if self.has_file => {
                let (thread, period) = (self.describe(thread), timing.period);
                return self.omit(format!(
                    "{thread} is real-time with a period of {period}, but the file has no task for it; add one, or measure without a file"
                ));
            }
            None => {
                let priority = self.threads[&thread].scheduling.priority.unsigned_abs();
                let (id, task) = self.new_task(thread);
                (task.priority, task.wcet) = (Some(Priority(priority)), UNKNOWN);
                id
            }
        };
        let task = &mut self.description.tasks[id];
        (task.period, task.jitter) = (timing.period, task.jitter.max(jitter));
        self.list(thread, Some(id));
        let (name, profile) = (self.describe(thread), &self.threads[&thread]);
        for kind in &profile.foreign_locks {
            self.omit(format!("{name} {kind}"));
        }
        if profile.jobs_that_slept > 0 {
            self.omit(format!(
                "{name} sleeps in the middle of some jobs, which no bound allows for"
            ));
        }
    }

    pub(crate) fn add_mutex(&mut self, mutex: MutexId, sharing: &Sharing) {
        let (found, symbol) = (&self.program.mutexes[mutex], self.names.of_mutex(mutex));
        let places: Vec<_> = found.places.iter().map(ToString::to_string).collect();
        if found.is_passed_on {
            let name = symbol.as_ref().unwrap_or(&places[0]);
            return self.omit(format!(
                "a job shares the mutex {name}, but one thread unlocks it for another, so it cannot be a FRAP lock and no bound counts the wait for it"
            ));
        }
        let index = self
            .resource_in_file(symbol.as_deref(), &places)
            .unwrap_or_else(|| {
                let name = self
                    .resource_names
                    .grant(symbol.as_deref().unwrap_or("mutex"), symbol.is_none());
                self.description
                    .resources
                    .push(Resource::new(name, UNKNOWN));
                self.description.resources.len() - 1
            });
        let name = self.description.resources[index].name.clone();
        self.resources.insert(mutex, index);
        self.files
            .extend(found.places.iter().map(|place| place.file.clone()));
        (self.description.posix.mutexes)
            .extend(places.into_iter().map(|place| (place, name.clone())));
        for thread in sharing.users(mutex) {
            if !self.tasks.contains_key(&thread)
                && !matches!(self.threads[&thread].timing(), Some(Ok(_)))
            {
                self.add_background(thread, &name);
            }
            if sharing.slept_holding.contains(&(thread, mutex)) {
                let thread = self.describe(thread);
                self.omit(format!(
                    "{thread} sleeps while it holds {name}, which no bound allows for"
                ));
            }
        }
        for &(_, thread, kind) in sharing
            .foreign_inside
            .iter()
            .filter(|&&(outer, ..)| outer == mutex)
        {
            self.omit(format!("{} {kind}", self.describe(thread)));
        }
    }

    /// A rebuild moves the places, so a mutex with no symbol is then taken to be the next resource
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

    /// A real-time thread that does not fit the model. Its mutexes have been added.
    pub(crate) fn add_unbounded(&mut self, thread: ThreadId, reason: &str) {
        let name = self.describe(thread);
        self.omit(format!("{name} is real-time, but has no bound: {reason}"));
        if !self.tasks.contains_key(&thread) {
            self.list(thread, None);
        }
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

//! Which task a thread is, and when it becomes that.
//!
//! A thread becomes its task under a real-time policy, at the first wait that ends its jobs. By then it
//! has set its policy and affinity, in whatever way and order, and has done its start-up work. Before
//! that, and after it has gone back to an ordinary policy, it only borrows the task for each section.

use super::complaints::{Complaints, lazily};
use super::exclusion::announce_task;
use super::kept::Kept;
use super::thread_task::{Role, ThreadTask};
use crate::scheduling;
use crate::{exit_hook, loaded, thread};
use frap_client::raw;
use frap_posix::{Config, ListedThread, Policy, SharedMemory, is_real_time, policy_of};
use frap_uapi::system::LoadedSystem;
use libc::c_int;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The tasks that the threads of this process can be.
pub(super) struct Tasks {
    pub(super) system: &'static LoadedSystem,
    shared: &'static SharedMemory,
    pub(super) config: &'static Config,
    /// The program's listed threads.
    threads: Vec<&'static ListedThread>,
    /// For each task.
    kept: &'static [Kept],
    program: &'static str,
    is_foreign: bool,
    /// Whether a thread of this process has been, or is to be, a task with jobs.
    has_had_jobs: AtomicBool,
    complaints: &'static Complaints,
}

impl Tasks {
    pub(super) fn new(
        system: &'static LoadedSystem,
        shared: &'static SharedMemory,
        config: &'static Config,
        measured: Option<&'static str>,
        complaints: &'static Complaints,
    ) -> Self {
        let (program, arguments) = (
            measured.unwrap_or(loaded::program_name()),
            loaded::hash_of_arguments(),
        );
        let threads = config.threads.iter().filter(|ListedThread { name, .. }| {
            name.program == program && name.arguments.is_none_or(|expected| expected == arguments)
        });
        Self {
            system,
            shared,
            config,
            threads: threads.collect(),
            kept: config
                .tasks
                .iter()
                .map(|_| Kept::default())
                .collect::<Vec<_>>()
                .leak(),
            program,
            is_foreign: measured.is_none() && !config.builds.is_empty(),
            has_had_jobs: AtomicBool::new(false),
            complaints,
        }
    }

    fn listed<'a>(&'a self, lineage: &'a str) -> impl Iterator<Item = &'static ListedThread> + 'a {
        self.threads
            .iter()
            .copied()
            .filter(move |listed| listed.name.lineage == lineage)
    }

    fn has_jobs(&self, task: usize) -> bool {
        !self.config.tasks[task].background
    }

    /// What the program has set for the thread with this id, if that is a task. 0 is the caller.
    pub(super) fn kept_for(&self, tid: c_int) -> Option<&'static Kept> {
        match tid {
            0 => ThreadTask::with(ThreadTask::kept),
            _ => self.kept.iter().find(|kept| kept.tid.load(Relaxed) == tid),
        }
    }

    /// Counts a thread that is about to be created if it will be a task with jobs, and says whether.
    pub(super) fn expect(&self, lineage: &str) -> bool {
        let has_jobs = self
            .listed(lineage)
            .filter_map(|listed| listed.task)
            .any(|task| self.has_jobs(task));
        self.shared.live_tasks().fetch_add(has_jobs.into(), Relaxed);
        self.has_had_jobs.fetch_or(has_jobs, Relaxed);
        has_jobs
    }

    /// The child of a fork has none of its parent's tasks.
    pub(super) fn forget_in_child(&self) {
        self.has_had_jobs.store(false, Relaxed);
        self.kept.iter().for_each(|kept| kept.tid.store(0, Relaxed));
        self.system.forget_journal();
    }

    /// Whether the calling thread's private locks can bear on a job.
    pub(super) fn concern_thread(&self) -> bool {
        self.has_had_jobs.load(Relaxed) || self.candidates(&thread::lineage()).is_some()
    }

    /// Reading code from its files can take many periods, so it is done before the threads work out their times.
    pub(super) fn prepare_process(&self) {
        if !self.is_foreign || !self.threads.is_empty() {
            loaded::bring_into_memory();
        }
    }

    /// A new thread of this lineage does now what it could not do later inside the program's allocator.
    pub(super) fn prepare_thread(&self, lineage: &str) {
        if self.listed(lineage).any(|listed| listed.idle) {
            self.complaints.excuse_idle_thread();
        }
        if self.listed(lineage).any(|listed| listed.task.is_some()) {
            self.prepare_process();
            // If it fails, so will the task's beginning, which says why.
            let _ = raw::prepare_thread();
        }
    }

    pub(super) fn dismiss(&self, thread: &ThreadTask) {
        if thread.is_looping() {
            thread.leave();
            self.complaints.list_code();
        }
        thread.kept().inspect(|kept| kept.tid.store(0, Relaxed));
        // frap looks for such threads from outside too, but could miss one that is soon over.
        let has_bound = thread.task.get().is_some_and(|task| self.has_jobs(task));
        let is_recorded = self
            .listed(&thread::lineage())
            .any(|listed| listed.idle || listed.task.is_none());
        let others_live = self.shared.live_tasks().load(Relaxed) > thread.is_counted.get().into();
        if others_live && !has_bound && !is_recorded && is_real_time(policy_of(0)) {
            let file = self.complaints.file;
            self.refuse(
                thread,
                format_args!("is real-time, but {file} gives it no bound"),
            );
        }
        self.shared
            .live_tasks()
            .fetch_sub(thread.is_counted.take().into(), Relaxed);
    }

    /// The thread, for a message.
    pub(super) fn describe(&self, thread: &ThreadTask) -> impl fmt::Display {
        let task = thread
            .task
            .get()
            .map(|task| &*self.system.manifest().tasks[task].name);
        lazily(move |f| match task {
            Some(task) => f.write_str(task),
            None => write!(f, "{} thread {}", self.program, thread::lineage()),
        })
    }

    pub(super) fn refuse(&self, thread: &ThreadTask, cause: fmt::Arguments<'_>) {
        if !thread.is_refused.replace(true) {
            self.complaints
                .add(format_args!("{} {cause}", self.describe(thread)));
        }
    }

    /// The tasks that the thread may be, the likeliest first. `None` if the file does not list it.
    pub(super) fn candidates<'a>(
        &'a self,
        lineage: &'a str,
    ) -> Option<impl Iterator<Item = usize> + 'a> {
        let named = thread::own_name().and_then(|name| {
            let name = name.split(|&byte| byte == 0).next()?;
            (self.system.manifest().tasks.iter()).position(|task| task.name.as_bytes() == name)
        });
        let listed = self.listed(lineage).filter_map(|listed| listed.task);
        (named.is_some() || self.listed(lineage).next().is_some())
            .then(|| named.into_iter().chain(listed))
    }

    /// Takes `role` in the first of `tasks` that is vacant. A background task is always taken for good.
    pub(super) fn begin(
        &self,
        thread: &ThreadTask,
        role: Role,
        tasks: impl Iterator<Item = usize>,
    ) {
        let mut failure = None;
        for task in tasks {
            let role = if self.has_jobs(task) {
                role
            } else {
                Role::Background
            };
            failure = self.begin_as(thread, task, role).err();
            if failure
                .as_ref()
                .is_none_or(|error| error.errno() != libc::EEXIST)
            {
                break;
            }
        }
        if let Some(error) = failure {
            self.refuse(thread, format_args!("stays with Linux: {error}"));
        }
    }

    fn begin_as(&self, thread: &ThreadTask, task: usize, role: Role) -> frap_client::Result<()> {
        announce_task();
        exit_hook::register();
        self.system.restore_journal()?;
        self.has_had_jobs.fetch_or(self.has_jobs(task), Relaxed);
        if role == Role::Looping {
            loaded::bring_into_memory();
            self.complaints.list_code();
        }
        let (policy, cpus) = (Policy::of(0).unwrap_or_default(), scheduling::cpus());
        // Linux pins no thread that is under `SCHED_DEADLINE`.
        if policy.number == libc::SCHED_DEADLINE {
            scheduling::apply_policy(Policy {
                number: libc::SCHED_FIFO,
                priority: 99,
                ..Policy::default()
            });
        }
        let handle = raw::begin_task(self.system, &self.system.manifest().tasks[task].name);
        let handle = handle.inspect_err(|_| {
            scheduling::apply_cpus(&cpus);
            scheduling::apply_policy(policy);
        })?;
        self.kept[task].set_policy(policy);
        self.kept[task].set_cpus(&cpus);
        thread.enter(role, handle, &self.kept[task]);
        if thread.task.replace(Some(task)).is_none() && self.is_foreign {
            let (program, file) = (self.program, self.complaints.file);
            (self.complaints).add(format_args!(
                "{program} is not the program that {file} was measured from"
            ));
        }
        if role != Role::Background && !thread.is_counted.replace(true) {
            self.shared.live_tasks().fetch_add(1, Relaxed);
        }
        Ok(())
    }

    /// Returns whether the thread now has a role in which it can ask for a FRAP lock.
    pub(super) fn take_role_for_section(&self, thread: &ThreadTask, resource: &str) -> bool {
        if thread.role.get() == Role::None && !thread.is_refused.get() {
            let lineage = thread::lineage();
            self.begin(
                thread,
                Role::Borrowing(0),
                self.candidates(&lineage).into_iter().flatten(),
            );
        }
        let has_role = thread.role.get() != Role::None;
        if !has_role {
            let file = self.complaints.file;
            self.refuse(
                thread,
                format_args!("took {resource}, but {file} has no task for that thread"),
            );
        }
        has_role
    }
}

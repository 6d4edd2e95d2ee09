//! Running: listed threads become tasks, and listed locks become FRAP locks.
//!
//! An unmodified program cannot be told that a call was refused. So whatever its file does not allow
//! for is done through the C library, still correctly, and brings a complaint.

mod complaints;
mod conditions;
mod exclusion;
mod jobs;
mod kept;
mod resolver;
mod resource;
mod sections;
mod state;
mod tasks;
mod thread_task;

pub(crate) use self::exclusion::{free_if_simple, take_if_free};

use self::complaints::Complaints;
use self::resolver::Resolver;
use self::resource::Resource;
use self::state::Running;
use self::tasks::Tasks;
use self::thread_task::ThreadTask;
use crate::glibc::{Condition, Mutex};
use crate::lock::{Lock, Timeout};
use crate::mode::{Mode, OwnScheduling, Ticket, Wait};
use crate::scheduling::{Cpus, is_under_plugin};
use crate::thread;
use crate::time::Until;
use frap_client::raw;
use frap_posix::{Config, Policy, SharedMemory, is_real_time};
use libc::c_int;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) fn start(
    shared: SharedMemory,
    config: Config,
) -> frap_client::Result<&'static dyn Mode> {
    let (system, shared) = (raw::process_system()?, &*Box::leak(Box::new(shared)));
    let config = &*Box::leak(Box::new(config));
    let complaints = &*Box::leak(Box::new(Complaints::new(
        shared,
        config,
        &system.manifest().file,
    )));
    raw::set_preloaded();
    // SAFETY: `Tasks::forget_in_child` is the first to look at the system in a child.
    unsafe { system.withhold_journal_from_children() };
    Condition::learn_layout();
    let resources = Resource::open_all(system)?;
    let resolver = Resolver::new(config, resources, complaints);
    let tasks = Tasks::new(
        system,
        shared,
        config,
        resolver.measured_program(),
        complaints,
    );
    let running = Box::leak(Box::new(Running {
        shared,
        complaints,
        resources,
        resolver,
        tasks,
    }));
    running.thread_began(running.expect_thread("0", false));
    Ok(running)
}

impl Mode for Running {
    fn expect_thread(&self, lineage: &str, forked: bool) -> Ticket {
        if forked {
            self.tasks.forget_in_child();
            ThreadTask::with(ThreadTask::forget_in_child);
            self.resources.iter().for_each(Resource::take_care_in_child);
            conditions::forget_waiters();
        } else if lineage != "0" {
            thread::as_library(|| self.tasks.prepare_process());
        }
        self.tasks.expect(lineage).then_some(0)
    }

    fn forget_thread(&self, ticket: Ticket) {
        self.shared
            .live_tasks()
            .fetch_sub(ticket.is_some().into(), Relaxed);
    }

    fn thread_began(&self, ticket: Ticket) {
        ThreadTask::with(|thread| thread.is_counted.set(ticket.is_some()));
        thread::as_library(|| self.tasks.prepare_thread(&thread::lineage()));
    }

    fn thread_ends(&self) {
        self.resources
            .iter()
            .for_each(Resource::forget_ending_holder);
        thread::as_library(|| {
            ThreadTask::with(|thread| self.tasks.dismiss(thread));
            raw::end_thread();
        });
    }

    fn initialised(&self, lock: Lock<'_>, site: usize) {
        lock.mutex().inspect(|mutex| mutex.replace_ceiling());
        let former =
            (self.resources.iter()).find(|resource| resource.exclusion.stands_for(lock.address()));
        former.inspect(|resource| resource.forget_holder_in_child());
        self.resolver
            .initialised(lock, site, ThreadTask::with(ThreadTask::is_looping));
    }

    fn lock(&self, lock: Lock<'_>, site: usize, timeout: Timeout<'_>) -> c_int {
        ThreadTask::with(|thread| self.lock_as(thread, lock, site, timeout))
    }

    fn unlock(&self, lock: Lock<'_>) -> c_int {
        ThreadTask::with(|thread| self.unlock_as(thread, lock))
    }

    fn wait_on(
        &self,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int {
        ThreadTask::with(|thread| self.wait_on_as(thread, condition, mutex, site, until))
    }

    fn signal(&self, condition: usize, all: bool) {
        conditions::signal(condition, all);
    }

    fn wait(&self, wait: &Wait, call: &dyn Fn() -> usize) -> usize {
        ThreadTask::with(|thread| self.wait_as(thread, wait, call))
    }

    fn yields(&self, site: usize, call: &dyn Fn() -> usize) -> usize {
        ThreadTask::with(|thread| self.yield_as(thread, site, call))
    }

    fn own_scheduling(&self, tid: c_int) -> Option<OwnScheduling> {
        self.tasks.kept_for(tid).map(|kept| OwnScheduling {
            policy: is_under_plugin(tid).then(|| kept.policy()),
            cpus: kept.cpus(),
        })
    }

    /// A thread that asks for an ordinary policy gets it, and so ends its task.
    fn keeps_policy(&self, tid: c_int, policy: Policy) -> bool {
        self.tasks
            .kept_for(tid)
            .inspect(|kept| kept.set_policy(policy));
        is_real_time(policy.number) && is_under_plugin(tid)
    }

    fn keeps_cpus(&self, tid: Option<c_int>, cpus: &Cpus) -> bool {
        tid.is_some_and(|tid| {
            self.tasks
                .kept_for(tid)
                .inspect(|kept| kept.set_cpus(cpus))
                .is_some()
                || is_under_plugin(tid)
        })
    }
}

//! The waits that part a task's jobs, and those that its file does not allow for.

use super::state::{Running, caller};
use super::thread_task::{Role, ThreadTask, Unlisted};
use crate::glibc::keeping_errno;
use crate::mode::{Object, Wait};
use crate::scheduling::is_under_plugin;
use crate::tag::Tag;
use crate::thread;
use crate::time::{due_at, next_period};
use frap_client::raw;
use frap_posix::{Call, is_real_time, policy_of};
use frap_uapi::clock::{self, nanoseconds};
use std::time::Duration;

/// A thread that has waited this often under an ordinary policy is past its start-up.
const MOST_ORDINARY_WAITS: u32 = 100;
/// A real-time thread may sleep this often before another has given it its name.
const MOST_UNLISTED_SLEEPS: u32 = 2;
/// What runs after a wait that was cut short is no job, so it must stay rare: this many, and one in so many.
const FEW_EARLY_RETURNS: u64 = 4;
const WAITS_PER_EARLY_RETURN: u64 = 20;

impl Running {
    /// Whether such a call may end one of the thread's jobs. This makes no system call.
    #[inline]
    pub(super) fn may_end_job(&self, thread: &ThreadTask, call: Call, site: usize) -> bool {
        match (thread.role.get(), thread.task.get()) {
            (Role::Looping, Some(task)) => self.resolver.separates(task, call, site),
            (Role::None, _) => !thread.is_refused.get() && self.resolver.may_separate(call, site),
            _ => false,
        }
    }

    /// Makes `call`, which is the wait.
    pub(super) fn wait_as(
        &self,
        thread: &ThreadTask,
        wait: &Wait,
        call: &dyn Fn() -> usize,
    ) -> usize {
        if !self.may_end_job(thread, wait.call, wait.site) {
            // No job must have to wait for a plugin's code.
            if thread::take_load() && !thread.is_looping() {
                keeping_errno(|| thread::as_library(|| self.tasks.prepare_process()));
            }
            if wait.call.awaits_a_thread() && wait.due.is_none() {
                keeping_errno(|| {
                    self.note_unlisted(
                        thread,
                        Unlisted::Wait {
                            call: wait.call,
                            site: wait.site,
                        },
                    )
                });
            }
            return call();
        }
        match keeping_errno(|| thread::as_library(|| self.enter_loop(thread, wait))) {
            Some(task) => self.end_job(thread, task, wait, call),
            None => call(),
        }
    }

    /// A task has left `SCHED_DEADLINE`, so the wait for its next period is made here.
    pub(super) fn yield_as(
        &self,
        thread: &ThreadTask,
        site: usize,
        call: &dyn Fn() -> usize,
    ) -> usize {
        if !self.may_end_job(thread, Call::Yield, site) {
            return call();
        }
        let policy = thread.own_policy();
        let Some(policy) = policy.filter(|policy| policy.number == libc::SCHED_DEADLINE) else {
            return call();
        };
        let next = next_period(
            thread.period_start.get().unwrap_or_else(clock::now),
            &policy,
        );
        thread.period_start.set(Some(next));
        let wait = Wait {
            call: Call::Yield,
            site,
            object: Object::UNKNOWN,
            due: Some(due_at(next)),
        };
        self.wait_as(thread, &wait, &|| {
            if !thread.is_looping() {
                return call();
            }
            while clock::now() < next {
                thread::as_library(|| clock::sleep_until(next));
            }
            0
        })
    }

    /// A wait for another thread in a section delays other tasks, whether or not it is in a job.
    pub(super) fn note_unlisted(&self, thread: &ThreadTask, unlisted: Unlisted) {
        let is_in_section =
            || (self.resources.iter()).any(|resource| resource.exclusion.is_held_by_this_thread());
        match thread.role.get() {
            Role::Looping => thread.unlisted.set(Some(unlisted)),
            Role::Borrowing(_) | Role::Background if is_in_section() => {
                self.report(thread, unlisted)
            }
            Role::None | Role::Borrowing(_) | Role::Background => {}
        }
    }

    fn report(&self, thread: &ThreadTask, unlisted: Unlisted) {
        match unlisted {
            Unlisted::Semaphore { address, site } => {
                self.watch_unlisted(
                    thread,
                    Tag::in_table(address),
                    true,
                    Call::Semaphore.object(),
                    site,
                );
            }
            Unlisted::Wait { call, site } if !thread.has_complained.replace(true) => {
                let (name, object, caller) =
                    (self.tasks.describe(thread), call.object(), caller(site));
                self.complaints.add(format_args!("{name} waits for {object} at {caller} in a job or a section, and no bound counts that"));
            }
            Unlisted::Wait { .. } => {}
        }
    }

    fn end_job(
        &self,
        thread: &ThreadTask,
        task: usize,
        wait: &Wait,
        call: &dyn Fn() -> usize,
    ) -> usize {
        let due = wait.due.filter(|_| !self.tasks.config.tasks[task].on_event);
        let result = raw::wait_for_job(
            self.tasks.system,
            due.map(|due| Duration::from_nanos(due.time)),
            call,
        );
        thread.waits.update(|waits| waits + 1);
        if due.is_some_and(|due| due.is_after(nanoseconds(clock::now()))) {
            raw::disown_job(self.tasks.system);
            thread.early_returns.update(|returns| returns + 1);
            let allowed = FEW_EARLY_RETURNS + thread.waits.get() / WAITS_PER_EARLY_RETURN;
            if thread.early_returns.get() > allowed && !thread.has_complained.replace(true) {
                let (name, file) = (self.tasks.describe(thread), self.complaints.file);
                keeping_errno(|| {
                    self.complaints.add(format_args!(
                        "{name} is often woken before its time, which {file} does not allow for"
                    ))
                });
            }
        }
        result
    }

    /// The thread's task, if this wait is the one for its next job.
    fn enter_loop(&self, thread: &ThreadTask, wait: &Wait) -> Option<usize> {
        thread
            .unlisted
            .take()
            .inspect(|&unlisted| self.report(thread, unlisted));
        if thread.is_looping() && is_under_plugin(0) {
            return thread.task.get();
        }
        let (was_looping, file) = (thread.is_looping(), self.complaints.file);
        thread.leave();
        if !is_real_time(policy_of(0)) {
            self.count_ordinary_wait(thread);
            return None;
        }
        if was_looping {
            self.tasks.refuse(
                thread,
                format_args!("left its task by a system call that set its policy"),
            );
            return None;
        }
        let lineage = thread::lineage();
        let Some(candidates) = self.tasks.candidates(&lineage) else {
            if thread
                .unlisted_waits
                .replace(thread.unlisted_waits.get() + 1)
                >= MOST_UNLISTED_SLEEPS
            {
                self.tasks.refuse(
                    thread,
                    format_args!("is real-time, but {file} does not list it"),
                );
            }
            return None;
        };
        // It is still catching up with the jobs that it missed while it started.
        let is_late = |task: usize| {
            !self.tasks.config.tasks[task].on_event
                && wait
                    .due
                    .is_some_and(|due| due.time <= nanoseconds(clock::now()))
        };
        let fits = |&task: &usize| {
            !self.tasks.config.tasks[task].background
                && self.resolver.separates(task, wait.call, wait.site)
                && !is_late(task)
        };
        self.tasks
            .begin(thread, Role::Looping, candidates.filter(fits));
        if thread.is_looping() && thread.task.get().is_some_and(is_late) {
            thread.leave();
        }
        thread.task.get().filter(|_| thread.is_looping())
    }

    fn count_ordinary_wait(&self, thread: &ThreadTask) {
        let is_waited_for = thread.is_counted.get() && thread.task.get().is_none();
        thread
            .ordinary_waits
            .update(|waits| waits.saturating_add(is_waited_for.into()));
        if thread.ordinary_waits.get() == MOST_ORDINARY_WAITS {
            thread.ordinary_waits.set(u32::MAX);
            let (name, file) = (self.tasks.describe(thread), self.complaints.file);
            self.complaints.add(format_args!(
                "{name} is a task of {file}, but the program has not made it real-time"
            ));
        }
    }
}

//! Taking and freeing locks, listed or not.

use super::conditions::{self, Waiter};
use super::resource::{Resource, take_beside_tasks};
use super::state::Running;
use super::thread_task::{ThreadTask, Unlisted};
use crate::glibc::{Condition, Mutex, holds};
use crate::lock::{Lock, Timeout, wait_in_libc};
use crate::mode::{Object, Wait};
use crate::tag::Tag;
use crate::thread;
use crate::time::Until;
use frap_posix::Call;
use libc::c_int;
use std::fmt::Arguments;

impl Running {
    pub(super) fn lock_as(
        &self,
        thread: &ThreadTask,
        lock: Lock<'_>,
        site: usize,
        timeout: Timeout<'_>,
    ) -> c_int {
        if let Some(resource) = self.resolver.find(lock, site, thread.is_looping()) {
            return self.take_listed(thread, resource, lock, timeout);
        }
        let call = lock.kind();
        if !timeout.is_immediate() && self.may_end_job(thread, call, site) {
            let wait = Wait {
                call,
                site,
                object: Object::UNKNOWN,
                due: timeout.due(),
            };
            return self.wait_as(thread, &wait, &|| lock.take_in_libc(timeout) as usize) as c_int;
        }
        match call {
            // A try of a semaphore that another thread posts to is no lock, and never waits.
            Call::Semaphore if timeout.is_immediate() => {}
            Call::Semaphore if thread.is_looping() => {
                self.note_unlisted(
                    thread,
                    Unlisted::Semaphore {
                        address: lock.address(),
                        site,
                    },
                );
            }
            _ => self.watch_unlisted(
                thread,
                Tag::of(lock),
                thread.is_looping(),
                call.object(),
                site,
            ),
        }
        take_beside_tasks(lock, timeout)
    }

    fn take_listed(
        &self,
        thread: &ThreadTask,
        resource: &Resource,
        lock: Lock<'_>,
        timeout: Timeout<'_>,
    ) -> c_int {
        if resource.exclusion.is_held_by_this_thread() {
            return resource.take_again(lock, timeout);
        }
        // A holder of the FRAP lock may be waiting for a lock that this thread has as a stranger.
        if thread.held_as_stranger.get() == 0
            && self.has_live_tasks()
            && (lock.may_be_shared() || self.tasks.concern_thread())
            && let Some(result) =
                thread::as_library(|| self.take_as_task(thread, resource, lock, timeout))
        {
            return result;
        }
        let result = resource.take_as_stranger(lock, timeout);
        thread
            .held_as_stranger
            .update(|held| held + u32::from(holds(result)));
        result
    }

    fn take_as_task(
        &self,
        thread: &ThreadTask,
        resource: &Resource,
        lock: Lock<'_>,
        timeout: Timeout<'_>,
    ) -> Option<c_int> {
        let mut refusal = libc::EPERM;
        // The program may have moved the thread, or given it another policy, since it took its role.
        for _ in 0..3 {
            if !self.tasks.take_role_for_section(thread, resource.name) {
                return None;
            }
            refusal = match resource.take_as_task(lock, timeout, thread.is_borrowing()) {
                Ok(result) => {
                    thread.count_section(i32::from(holds(result)));
                    return Some(result);
                }
                Err(refusal) => refusal,
            };
            if ![libc::EPERM, libc::EINVAL].contains(&refusal) {
                break;
            }
            thread.leave();
        }
        let (file, task, name) = (
            self.complaints.file,
            self.tasks.describe(thread),
            resource.name,
        );
        let complain =
            |complaint: Arguments<'_>| resource.complain_once(self.complaints, complaint);
        match refusal {
            libc::EACCES => complain(format_args!(
                "{task} took {name}, but {file} lists no such request"
            )),
            libc::EDEADLK => complain(format_args!(
                "{task} took {name} inside another lock, but {file} does not list it as `nested` there"
            )),
            _ => complain(format_args!(
                "the kernel refused {name} to {task}, with error {refusal}"
            )),
        }
        thread.count_section(0);
        None
    }

    pub(super) fn unlock_as(&self, thread: &ThreadTask, lock: Lock<'_>) -> c_int {
        let Some(resource) = self.resolver.known(lock) else {
            if lock.kind() == Call::Semaphore {
                self.watch_unlisted(thread, Tag::of(lock), false, Call::Semaphore.object(), 0);
            }
            return lock.free_in_libc();
        };
        if resource.exclusion.is_held_by_this_thread() {
            let (result, freed) = resource.free_as_task(lock);
            thread.count_section(-i32::from(freed));
            return result;
        }
        let result = resource.free_as_stranger(lock, self.complaints);
        thread
            .held_as_stranger
            .update(|held| held.saturating_sub((result == 0).into()));
        result
    }

    pub(super) fn wait_on_as(
        &self,
        thread: &ThreadTask,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int {
        let wait = Wait {
            call: Call::Condition,
            site,
            object: Object::UNKNOWN,
            due: until.and_then(Until::due),
        };
        let sleep = |call: &dyn Fn() -> usize| self.wait_as(thread, &wait, call);
        let in_libc = || sleep(&|| wait_in_libc(condition, mutex, until) as usize) as c_int;
        let lock = Lock::Mutex(mutex);
        let Some(resource) = self.resolver.known(lock) else {
            return in_libc();
        };
        let take = || self.lock_as(thread, lock, site, Timeout::Never);
        if !condition.is_shared() {
            let policy = thread.own_policy();
            let waiter = Waiter {
                priority: policy.map_or(0, |policy| policy.priority as u8),
                unlock: &|| self.unlock_as(thread, lock),
                sleep: &sleep,
                lock: &take,
            };
            return conditions::wait(condition.address(), until, &waiter);
        }
        // A program that frap did not start may signal it, and only the C library would hear of that.
        if !resource.hold_only_in_libc() {
            return in_libc();
        }
        thread.count_section(-1);
        let result = in_libc();
        // After its holder's death, freeing a mutex would make it unusable.
        if ![0, libc::ETIMEDOUT].contains(&result) {
            return result;
        }
        lock.free_in_libc();
        match take() {
            0 => result,
            error => error,
        }
    }
}

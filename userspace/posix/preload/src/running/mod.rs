//! Running: listed threads become tasks, and listed mutexes become FRAP locks.
//!
//! An unmodified program cannot be told that a call was refused. So whatever its file does not allow
//! for is done through the C library, still correctly, and brings a complaint.

mod complaints;
mod conditions;
mod exclusion;
mod resolver;
mod resource;
mod task;

pub(crate) use self::exclusion::{free_if_simple, take_if_free};

use self::complaints::Complaints;
use self::resolver::Resolver;
use self::resource::Resource;
use self::task::{Cast, PosixTask};
use crate::glibc::{Condition, Mutex, holds};
use crate::mode::{Mode, Ticket};
use crate::time::{Patience, Until, wait_in_libc};
use crate::{loaded, real};
use frap_client::raw;
use frap_posix::{Config, ForeignLock, SharedMemory, Sleep};
use libc::c_int;
use std::fmt::Arguments;
use std::sync::atomic::Ordering::Relaxed;

struct Running {
    shared: &'static SharedMemory,
    complaints: &'static Complaints,
    resources: &'static [Resource],
    resolver: Resolver,
    cast: Cast,
}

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
    Condition::learn_layout();
    let resources = Resource::open_all(system)?;
    let resolver = Resolver::new(config, resources, complaints);
    let cast = Cast::new(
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
        cast,
    }));
    running.thread_began(running.expect_thread("0", false));
    Ok(running)
}

impl Running {
    /// While no periodic thread lives, there is no bound to keep, and the C library serves everybody.
    fn has_live_tasks(&self) -> bool {
        self.shared.live_tasks().load(Relaxed) > 0
    }

    fn take_listed(
        &self,
        player: &PosixTask,
        resource: &Resource,
        mutex: &Mutex,
        patience: Patience<'_>,
    ) -> c_int {
        if resource.exclusion.is_held_by_this_thread() {
            return resource.take_again(mutex, patience);
        }
        // A holder of the FRAP lock may be waiting for a mutex that this thread has as a stranger.
        if player.held_as_stranger.get() == 0
            && self.has_live_tasks()
            && let Some(result) =
                player.undisturbed(|| self.take_as_task(player, resource, mutex, patience))
        {
            return result;
        }
        let result = resource.take_as_stranger(mutex, patience);
        player
            .held_as_stranger
            .update(|held| held + u32::from(holds(result)));
        result
    }

    fn take_as_task(
        &self,
        player: &PosixTask,
        resource: &Resource,
        mutex: &Mutex,
        patience: Patience<'_>,
    ) -> Option<c_int> {
        let mut refusal = libc::EPERM;
        // The program may have moved the thread, or given it another policy, since it took its part.
        for _ in 0..3 {
            if !self.cast.take_part_for_section(player, resource.name) {
                return None;
            }
            refusal = match resource.take_as_task(mutex, patience, player.is_borrowing()) {
                Ok(result) => {
                    player.count_section(i32::from(holds(result)));
                    return Some(result);
                }
                Err(refusal) => refusal,
            };
            if ![libc::EPERM, libc::EINVAL].contains(&refusal) {
                break;
            }
            player.leave();
        }
        let (file, thread, name) = (
            self.complaints.file,
            self.cast.describe(player),
            resource.name,
        );
        let complain =
            |complaint: Arguments<'_>| resource.complain_once(self.complaints, complaint);
        match refusal {
            libc::EACCES => complain(format_args!(
                "{thread} took {name}, but {file} lists no such request"
            )),
            libc::EDEADLK => complain(format_args!(
                "{thread} took {name} inside another mutex, but {file} does not list it as `nested` there"
            )),
            _ => complain(format_args!(
                "the kernel refused {name} to {thread}, with error {refusal}"
            )),
        }
        player.count_section(0);
        None
    }

    /// A mutex that a job shares with another thread can delay it, and no bound counts that.
    fn watch_unlisted(&self, player: &PosixTask, mutex: &Mutex, site: usize) {
        if !self.has_live_tasks()
            || !resolver::becomes_shared_with_a_job(mutex, player.number(), player.is_looping())
        {
            return;
        }
        let (file, thread) = (self.complaints.file, self.cast.describe(player));
        loaded::each(|module| {
            let is_caller = module.addresses().contains(&(site as u64));
            if is_caller {
                let (name, offset) = (module.name(), site as u64 - module.base);
                self.complaints.add(format_args!(
                    "a job shares a mutex that {file} does not list with another thread; {thread} took it at {name}+{offset:#x}"
                ));
            }
            !is_caller
        });
    }
}

impl Mode for Running {
    fn expect_thread(&self, lineage: &str, forked: bool) -> Ticket {
        if forked {
            PosixTask::with(PosixTask::forget_part);
            self.resources.iter().for_each(Resource::take_care_in_child);
        }
        if !forked && lineage != "0" {
            self.cast.prepare_for_tasks();
        }
        self.cast.expect(lineage).then_some(0)
    }

    fn forget_thread(&self, ticket: Ticket) {
        self.shared
            .live_tasks()
            .fetch_sub(ticket.is_some().into(), Relaxed);
    }

    fn thread_began(&self, ticket: Ticket) {
        PosixTask::with(|player| player.is_counted.set(ticket.is_some()));
        if ticket.is_some() {
            self.cast.prepare_for_tasks();
        }
    }

    fn thread_ends(&self) {
        self.resources
            .iter()
            .for_each(Resource::forget_ending_holder);
        PosixTask::with(|player| self.cast.dismiss(player));
    }

    fn policy_to_inherit(&self) -> Option<(c_int, libc::sched_param)> {
        PosixTask::with(PosixTask::policy_to_inherit)
    }

    fn foreign_lock(&self, kind: ForeignLock) {
        let in_section = || {
            self.resources
                .iter()
                .any(|resource| resource.exclusion.is_held_by_this_thread())
        };
        PosixTask::with(|player| self.cast.note_foreign_lock(player, kind, in_section));
    }

    fn initialised(&self, mutex: &Mutex, site: usize) {
        self.resolver
            .initialised(mutex, site, PosixTask::with(PosixTask::is_looping));
    }

    fn lock(&self, mutex: &Mutex, site: usize, patience: Patience<'_>) -> c_int {
        PosixTask::with(
            |player| match self.resolver.find(mutex, site, player.is_looping()) {
                Some(resource) => self.take_listed(player, resource, mutex, patience),
                None => {
                    self.watch_unlisted(player, mutex, site);
                    patience.lock_in_libc(mutex)
                }
            },
        )
    }

    fn unlock(&self, mutex: &Mutex) -> c_int {
        let Some(resource) = self.resolver.known(mutex) else {
            // SAFETY: The program vouches for the mutex.
            return unsafe { real::pthread_mutex_unlock(mutex) };
        };
        PosixTask::with(|player| {
            if resource.exclusion.is_held_by_this_thread() {
                let (result, freed) = resource.free_as_task(mutex);
                player.count_section(-i32::from(freed));
                return result;
            }
            let result = resource.free_as_stranger(mutex, self.complaints);
            player
                .held_as_stranger
                .update(|held| held.saturating_sub((result == 0).into()));
            result
        })
    }

    fn wait(
        &self,
        condition: &Condition,
        mutex: &Mutex,
        site: usize,
        until: Option<Until<'_>>,
    ) -> c_int {
        if self.resolver.known(mutex).is_none() {
            return wait_in_libc(condition, mutex, until);
        }
        let (unlock, lock) = (
            || self.unlock(mutex),
            || self.lock(mutex, site, Patience::Wait),
        );
        conditions::wait(self.shared, condition, until, &unlock, &lock)
    }

    fn signal(&self, condition: &Condition, call: &dyn Fn() -> c_int) -> c_int {
        conditions::signal(self.shared, condition, call)
    }

    fn sleep(&self, sleep: Sleep, call: &dyn Fn() -> c_int) -> c_int {
        self.cast.sleep(sleep, call)
    }

    fn governs(&self, tid: c_int) -> bool {
        task::is_under_plugin(tid)
    }
}

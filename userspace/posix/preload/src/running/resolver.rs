//! Finds the places that the file names in this process: the waits that end jobs, and the locks. The
//! resource that a lock stands for is found once, and kept in the lock's tag.
//!
//! A tag's value is a resource's index plus 1. That of an unlisted lock says which
//! thread has used it, and whether a job has.

use super::complaints::Complaints;
use super::resource::Resource;
use crate::loaded::{self, Module};
use crate::lock::Lock;
use crate::tag::{State, TOO_MANY_LOCKS, Tag};
use crate::time::nap;
use frap_posix::{Call, Config, Place};
use std::cell::LazyCell;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// Another thread is looking the lock up.
const PENDING: u16 = 0x7fff;
const UNLISTED: u16 = 0x8000;
const USED_BY_A_JOB: u16 = 0x4000;
/// Both the mask for the user's number, and the value for more than one user.
const SEVERAL_USERS: u16 = 0x3fff;

struct Sought {
    place: &'static Place,
    resource: usize,
    /// The place's address in this process, or 0 until its file is loaded.
    address: AtomicUsize,
    /// For a call, how many new locks it has had, up to the one that is sought.
    seen: AtomicU32,
}

/// A wait that ends the jobs of a task.
struct Separator {
    task: usize,
    call: Call,
    caller: &'static Place,
    /// The caller's address in this process, or 0 until its file is loaded.
    address: AtomicUsize,
}

pub(super) struct Resolver {
    config: &'static Config,
    resources: &'static [Resource],
    sought: Vec<Sought>,
    separators: Vec<Separator>,
    program: OnceLock<&'static str>,
    complaints: &'static Complaints,
}

impl Resolver {
    pub(super) fn new(
        config: &'static Config,
        resources: &'static [Resource],
        complaints: &'static Complaints,
    ) -> Self {
        let sought = config.mutexes.iter().map(|(place, resource)| Sought {
            place,
            resource: *resource,
            address: AtomicUsize::new(0),
            seen: AtomicU32::new(0),
        });
        let separators = config.tasks.iter().enumerate().flat_map(|(task, listed)| {
            listed.separators.iter().map(move |wait| Separator {
                task,
                call: wait.call,
                caller: &wait.caller,
                address: AtomicUsize::new(0),
            })
        });
        let resolver = Self {
            separators: separators.collect(),
            config,
            resources,
            sought: sought.collect(),
            program: OnceLock::new(),
            complaints,
        };
        loaded::each_after_a_load(|module| resolver.locate(module));
        resolver
    }

    /// The name that this process's program was measured under, if it was.
    pub(super) fn measured_program(&self) -> Option<&'static str> {
        self.program.get().copied()
    }

    /// Whether such a call from `site` ends the jobs of `task`.
    pub(super) fn separates(&self, task: usize, call: Call, site: usize) -> bool {
        if self.config.tasks[task].separators.is_empty() {
            return call == Call::Sleep;
        }
        let is_this = |wait: &Separator| {
            (wait.task, wait.call, wait.address.load(Relaxed)) == (task, call, site)
        };
        self.separators.iter().any(is_this)
    }

    /// Whether it may end those of any task. A job must not ask, since this may take the loader's lock.
    pub(super) fn may_separate(&self, call: Call, site: usize) -> bool {
        let has = |address| {
            (self.separators.iter())
                .any(|wait| wait.call == call && wait.address.load(Relaxed) == address)
        };
        if has(0) {
            loaded::each_after_a_load(|module| self.locate(module));
        }
        call == Call::Sleep || has(site)
    }

    /// A file that has been renamed is known by its build's id.
    fn measured_name(&self, module: &Module<'_>) -> Option<&'static str> {
        let (builds, name) = (&self.config.builds, module.name());
        let has_namesake = builds.iter().any(|build| build.0 == name);
        let id = if has_namesake || module.is_program && !builds.is_empty() {
            module.build_id()
        } else {
            module.linked_id()?
        };
        let same = builds.iter().filter(|build| build.1 == *id);
        let same = same.max_by_key(|build| build.0 == name);
        if same.is_none() && has_namesake {
            let file = self.complaints.file;
            self.complaints.refuse(format_args!(
                "{name} has changed since {file} was measured from it; run `frap measure --posix` again"
            ));
        }
        same.map(|build| &*build.0)
    }

    fn locate(&self, module: &Module<'_>) {
        let measured = self.measured_name(module);
        if let Some(name) = measured.filter(|_| module.is_program) {
            self.program.get_or_init(|| name);
        }
        let name = measured.unwrap_or(module.name());
        let locks = self
            .sought
            .iter()
            .map(|sought| (sought.place, &sought.address));
        let waits = self
            .separators
            .iter()
            .map(|wait| (wait.caller, &wait.address));
        for (place, address) in locks.chain(waits).filter(|(place, _)| place.file == name) {
            address.store(module.base.wrapping_add(place.offset) as usize, Relaxed);
        }
    }

    fn resource(&self, value: u16) -> Option<&'static Resource> {
        self.resources.get(usize::from(value).wrapping_sub(1))
    }

    /// The resource of a lock that has been taken before.
    pub(super) fn known(&self, lock: Lock<'_>) -> Option<&'static Resource> {
        self.bound(Tag::of(lock)?.get(), lock)
    }

    fn bound(&self, tag: State, lock: Lock<'_>) -> Option<&'static Resource> {
        let value = match tag {
            State::New => return None,
            State::Unused(value) => value as u16,
            State::Known(value) => value,
        };
        self.resource(value)
            .filter(|resource| resource.exclusion.stands_for(lock.address()))
    }

    pub(super) fn initialised(&self, lock: Lock<'_>, site: usize, in_job: bool) {
        if let Some(tag) = Tag::of(lock) {
            tag.set(State::Unused(self.look_up(lock, site, in_job).into()));
        }
    }

    /// The resource of a lock that the program takes at `site`.
    pub(super) fn find(
        &self,
        lock: Lock<'_>,
        site: usize,
        in_job: bool,
    ) -> Option<&'static Resource> {
        let Some(tag) = Tag::of(lock) else {
            self.complaints.add(format_args!("{TOO_MANY_LOCKS}"));
            return None;
        };
        let claim = |state| (!matches!(state, State::Known(_))).then_some(State::Known(PENDING));
        let value = loop {
            match tag.update(claim) {
                Ok(State::Unused(value)) => break value as u16,
                Ok(_) => break self.look_up(lock, site, in_job),
                Err(State::Known(PENDING)) => nap(),
                Err(state) => return self.bound(state, lock),
            }
        };
        let resource = self
            .resource(value)
            .filter(|resource| resource.exclusion.bind(lock, value));
        tag.set(State::Known(resource.map_or(UNLISTED, |_| value)));
        resource
    }

    #[cold]
    fn look_up(&self, lock: Lock<'_>, site: usize, in_job: bool) -> u16 {
        // Asking the loader takes its lock, so a job does that only if a listed file is still missing.
        if !in_job
            || self
                .sought
                .iter()
                .any(|sought| sought.address.load(Relaxed) == 0)
        {
            loaded::each_after_a_load(|module| self.locate(module));
        }
        let at = |address| {
            (self.sought.iter()).filter(move |sought| sought.address.load(Relaxed) == address)
        };
        let by_address = at(lock.address()).find(|sought| sought.place.ordinal.is_none());
        // Which call a static lock first meets is a race, so it must not shift the count of any. The
        // loader is asked about that only until the call has had its lock.
        let is_static = LazyCell::new(|| loaded::has_address(lock.address()));
        let mut found = by_address;
        // Every entry of the call must count the lock, so this may not stop at the first match.
        for sought in at(site).filter(|_| by_address.is_none()) {
            if let Some(ordinal) = sought.place.ordinal
                && sought.seen.load(Relaxed) < ordinal
                && !*is_static
                && sought.seen.fetch_add(1, Relaxed) == ordinal - 1
            {
                found = Some(sought);
            }
        }
        let index =
            (found.map(|sought| sought.resource)).filter(|&index| index + 1 < PENDING.into());
        index.map_or(UNLISTED, |index| index as u16 + 1)
    }
}

/// Notes a use of an unlisted lock, and says whether it is the one that makes a job share it.
pub(super) fn becomes_shared_with_a_job(tag: Tag<'_>, thread: u32, in_job: bool) -> bool {
    let user = (thread % u32::from(SEVERAL_USERS - 1)) as u16 + 1;
    let widened = |tag: u16| {
        let users = if [0, user].contains(&(tag & SEVERAL_USERS)) {
            user
        } else {
            SEVERAL_USERS
        };
        tag | users | if in_job { USED_BY_A_JOB } else { 0 }
    };
    let change = |state| match state {
        State::Known(value @ UNLISTED..) if widened(value) != value => {
            Some(State::Known(widened(value)))
        }
        State::New | State::Unused(_) | State::Known(_) => None,
    };
    let before = tag.update(change).ok();
    before.and_then(change) == Some(State::Known(UNLISTED | USED_BY_A_JOB | SEVERAL_USERS))
}

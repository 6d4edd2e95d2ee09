//! A named lock with no data. Taking a free one needs no system call, and nor do most unlocks.

use super::Member;
use super::local::{LOCAL, Local, MOST_NESTED};
use super::mapping::Mapping;
use super::refusal;
use crate::error::{Error, Explain, Result};
use crate::{calls, uapi};
use frap_protocol::word::{self, Claim, SLOW, VACATED};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const PAGE_SIZE: u64 = 4096;
/// How often a timed request looks again at a lock whose holder sleeps.
const NAP: Duration = Duration::from_micros(200);

/// One resource of a system. Every thread of the process can use it, and so can forked children.
///
/// Its calls give what `pthread_mutex_lock` would: 0, or an error number. After `EOWNERDEAD` the
/// thread holds the lock.
#[derive(Debug)]
pub struct RawMutex {
    pub(super) word: Mapping,
    pub(super) lock: u32,
    /// It is neither traced nor part of a group lock, so its calls have nothing to keep track of.
    pub(super) plain: bool,
    /// For each task, whether the system lets it take the lock.
    users: Box<[bool]>,
    /// The same if the lock is plain, and otherwise empty, so that one test decides both.
    plain_users: Box<[bool]>,
    first_task: usize,
    resource: u32,
    name: String,
    system: Member,
}

/// Until when a request waits, in nanoseconds on the clock of [`calls::now`].
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(crate) struct Patience(u64);

impl Patience {
    pub(crate) const WAIT: Self = Self(u64::MAX);
    pub(crate) const TRY: Self = Self(0);
}

fn errno(result: std::io::Result<()>) -> i32 {
    result.map_or_else(|error| error.raw_os_error().unwrap_or(libc::EINVAL), |()| 0)
}

impl RawMutex {
    /// The resource of this name in `system`.
    pub fn open(system: &Member, name: &str) -> Result<Self> {
        let (resource, lock) = system.find_resource(name)?;
        let manifest = system.manifest();
        let word = Mapping::of_kernel(uapi::FRAP_LOCK_OFFSET + u64::from(lock) * PAGE_SIZE, 1);
        let sharers = manifest.resources.iter().filter(|it| it.lock == lock);
        let plain = sharers.count() <= 1 && system.journal().is_none();
        let users = manifest.tasks.iter().map(|task| task.locks.contains(&lock));
        Ok(Self {
            word: word.explain(&format!("open mutex {name:?}"), &[])?,
            lock,
            plain,
            plain_users: users.clone().filter(|_| plain).collect(),
            users: users.collect(),
            first_task: system.first_task(),
            resource,
            name: name.to_owned(),
            system: system.clone(),
        })
    }

    /// Spins until the thread holds the resource.
    #[inline(always)]
    #[must_use]
    pub fn lock(&self) -> i32 {
        self.take(Patience::WAIT)
    }

    /// Like [`RawMutex::lock`], but `EBUSY` in place of waiting.
    #[inline(always)]
    #[must_use]
    pub fn try_lock(&self) -> i32 {
        self.take(Patience::TRY)
    }

    /// Like [`RawMutex::lock`], but `ETIMEDOUT` at `until`, a time from [`calls::now`]. The request
    /// has its place in the queue until then.
    #[must_use]
    pub fn lock_until(&self, until: Duration) -> i32 {
        loop {
            let result = self.take(Patience(calls::nanoseconds(until).max(1)));
            let left = until.saturating_sub(calls::now());
            if result != libc::ETIMEDOUT || left.is_zero() {
                return result;
            }
            std::thread::sleep(left.min(NAP));
        }
    }

    /// `EPERM` unless the thread holds the resource.
    #[inline(always)]
    #[must_use]
    pub fn unlock(&self) -> i32 {
        LOCAL.with(|local| match self.plain && self.is_announced(local) {
            true => self.give_back(local, 0),
            false => self.unlock_with_care(local),
        })
    }

    /// Whether the calling thread holds the resource's lock. The child of a fork does not.
    pub fn is_held(&self) -> bool {
        LOCAL.with(|local| self.is_announced(local))
    }

    /// Records that a program's request gave `errno`.
    #[cold]
    pub(crate) fn record_refusal(&self, errno: i32) {
        // A request that the file does not list has a record of its own.
        if errno != libc::EACCES {
            refusal::record_in(&self.system, uapi::FRAP_REFUSED_LOCK, errno, self.resource);
        }
    }

    /// Why a call of this thread gave `errno`.
    #[cold]
    pub fn explain(&self, errno: i32) -> Error {
        let manifest = self.system.manifest();
        let task = LOCAL.with(|local| manifest.tasks.get(self.task_of(local)));
        let file = &manifest.file;
        let cause = match (errno, task) {
            (libc::EPERM, None) => "this thread has not begun a task".to_owned(),
            (libc::EPERM, Some(_)) => "the thread was taken out of real-time mode".to_owned(),
            (libc::EACCES, Some(task)) => format!(
                "{file} lists no request of task {:?} for it; `frap measure` finds such requests",
                task.name
            ),
            (libc::EINVAL, Some(task)) => format!("the thread was moved off CPU {}", task.cpu),
            (libc::EDEADLK, _) => format!(
                "the thread holds it already, or holds another in which {file} does not list it as \
                 `nested`"
            ),
            _ => std::io::Error::from_raw_os_error(errno).to_string(),
        };
        Error::new(format!("lock {:?}", self.name), cause, errno)
    }

    #[inline(always)]
    fn task_of(&self, local: &Local) -> usize {
        local.task.get().wrapping_sub(self.first_task)
    }

    #[inline(always)]
    fn is_announced(&self, local: &Local) -> bool {
        word::announced(&local.page().announcement) == Some(self.lock)
    }

    #[inline(always)]
    fn take(&self, patience: Patience) -> i32 {
        match self.take_if_free() {
            true => 0,
            false => self.take_with_care(patience),
        }
    }

    /// Takes the lock in the common case, which needs neither the kernel nor a record: it is free,
    /// untraced and no group lock, and the thread may take it. If this fails, call
    /// [`RawMutex::take_with_care`].
    #[inline(always)]
    pub(crate) fn take_if_free(&self) -> bool {
        LOCAL.with(|local| {
            self.plain_users.get(self.task_of(local)) == Some(&true)
                && local.page().take_if_free(self.word.first(), self.lock)
        })
    }

    #[inline(always)]
    fn claim(&self, local: &Local, section: u32) -> bool {
        let page = local.page();
        let token = page.token.load(Relaxed);
        token != 0
            && Claim::new(token, section).take(self.word.first(), &page.announcement, self.lock)
    }

    #[inline(always)]
    fn ask_kernel(&self, local: &Local, section: u32, patience: Patience) -> i32 {
        let announcement = &local.page().announcement;
        word::announce(announcement, self.lock, section);
        let result = match patience {
            Patience::WAIT => errno(calls::lock_named(self.lock)),
            // The word shows a holder, so the kernel need not be asked.
            Patience::TRY if ![0, SLOW, VACATED].contains(&self.word.first().load(Relaxed)) => {
                libc::EBUSY
            }
            Patience::TRY => errno(calls::try_lock_named(self.lock)),
            Patience(until) => errno(calls::lock_named_until(
                self.lock,
                Duration::from_nanos(until),
            )),
        };
        if result != 0 && result != libc::EOWNERDEAD {
            word::retract(announcement);
        }
        result
    }

    #[inline(always)]
    fn give_back(&self, local: &Local, section: u32) -> i32 {
        let page = local.page();
        let claim = Claim::new(page.token.load(Relaxed), section);
        if !claim.give_back(self.word.first()) {
            return self.pass_on(local, section);
        }
        word::retract(&page.announcement);
        0
    }

    /// As `extern "C"` it cannot unwind, so a caller from C can jump to it and needs no stack frame.
    #[inline(never)]
    extern "C" fn pass_on(&self, local: &Local, section: u32) -> i32 {
        let claim = Claim::new(local.page().token.load(Relaxed), section);
        if !claim.pass_on(self.word.first()) {
            return self.tell_kernel(local);
        }
        word::retract(&local.page().announcement);
        0
    }

    #[inline(never)]
    fn tell_kernel(&self, local: &Local) -> i32 {
        let result = errno(calls::unlock_named(self.lock));
        word::retract(&local.page().announcement);
        result
    }

    #[inline(always)]
    pub(crate) fn take_with_care(&self, patience: Patience) -> i32 {
        LOCAL.with(|local| self.take_in(local, patience))
    }

    #[inline(never)]
    fn take_in(&self, local: &Local, patience: Patience) -> i32 {
        let Some(&listed) = self.users.get(self.task_of(local)) else {
            return libc::EPERM;
        };
        let depth = local.depth.get();
        let mut result = 0;
        if let Some(other) = word::announced(&local.page().announcement) {
            let same_lock = other == self.lock;
            if same_lock && (self.plain || self.place_among_held(local).is_some()) {
                return match patience {
                    Patience::TRY => libc::EBUSY,
                    _ => libc::EDEADLK,
                };
            }
            if !same_lock || depth == MOST_NESTED {
                let kind = uapi::FRAP_EVENT_REFUSED_NESTING;
                local.record(&self.system, kind, local.held[0].get(), self.resource);
                return libc::EDEADLK;
            }
        } else if listed && self.plain {
            return self.ask_kernel(local, 0, patience);
        } else if listed {
            let section = local.section.get().wrapping_add(1);
            local.section.set(section);
            if !self.claim(local, section) {
                result = self.ask_kernel(local, section, patience);
            }
            if result != 0 && result != libc::EOWNERDEAD {
                return result;
            }
        } else {
            local.record(&self.system, uapi::FRAP_EVENT_REFUSED_LOCK, 0, self.lock);
            return libc::EACCES;
        }
        local.held[depth].set(self.resource);
        local.depth.set(depth + 1);
        local.record(
            &self.system,
            uapi::FRAP_EVENT_ENTER,
            local.section.get(),
            self.resource,
        );
        result
    }

    fn place_among_held(&self, local: &Local) -> Option<usize> {
        let mut held = local.held.iter().take(local.depth.get());
        held.position(|held| held.get() == self.resource)
    }

    /// The resources of a group lock may be unlocked in any order. The last one frees the lock.
    #[inline(never)]
    extern "C" fn unlock_with_care(&self, local: &Local) -> i32 {
        let Some(place) = self
            .place_among_held(local)
            .filter(|_| self.is_announced(local))
        else {
            let call = uapi::FRAP_REFUSED_UNLOCK;
            refusal::record_in(&self.system, call, libc::EPERM, self.resource);
            return libc::EPERM;
        };
        let depth = local.depth.get() - 1;
        local.held[place].set(local.held[depth].get());
        local.depth.set(depth);
        // The kernel records the unlock itself if it is called.
        let frees = depth == 0 && self.word.first().load(Relaxed) != SLOW;
        if self.task_of(local) < self.users.len() {
            local.record(
                &self.system,
                uapi::FRAP_EVENT_EXIT,
                frees.into(),
                self.resource,
            );
        }
        match depth {
            0 if frees => self.give_back(local, local.section.get()),
            0 => self.tell_kernel(local),
            _ => 0,
        }
    }
}

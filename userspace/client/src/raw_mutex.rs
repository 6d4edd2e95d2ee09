//! A named lock with no data. Taking a free one needs no system call, and nor do most unlocks.

use crate::refusal;
use crate::thread_state::{STATE, ThreadState};
use frap_protocol::word::{self, Claim, SLOW, VACATED};
use frap_uapi::system::{LoadedSystem, Mapping};
use frap_uapi::{Error, Explain, Result, bindings, clock, ioctl};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How often a timed request looks again at a lock whose holder sleeps.
const RETRY_INTERVAL: Duration = Duration::from_micros(200);

/// One resource of a system. Every thread of the process can use it, and so can forked children.
///
/// Its calls give what `pthread_mutex_lock` would: 0, or an error number. After `EOWNERDEAD` the
/// thread holds the lock.
#[derive(Debug)]
pub struct RawMutex {
    pub(crate) word: Mapping,
    pub(crate) lock: u32,
    /// It is neither traced nor part of a group lock, so its calls have nothing to keep track of.
    pub(crate) plain: bool,
    /// For each task, whether the system lets it take the lock.
    users: Box<[bool]>,
    /// Whether it may wait for the lock, if that is plain. Otherwise it is empty, so that one test
    /// decides both.
    plain_users: Box<[bool]>,
    first_task: usize,
    resource: u32,
    name: String,
    system: LoadedSystem,
}

/// Until when a request waits, in nanoseconds on the clock of [`clock::now`].
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(crate) struct Timeout(u64);

impl Timeout {
    pub(crate) const NEVER: Self = Self(u64::MAX);
    pub(crate) const IMMEDIATE: Self = Self(0);
}

fn errno(result: std::io::Result<()>) -> i32 {
    result.map_or_else(|error| error.raw_os_error().unwrap_or(libc::EINVAL), |()| 0)
}

impl RawMutex {
    /// The resource of this name in `system`.
    pub fn open(system: &LoadedSystem, name: &str) -> Result<Self> {
        let (resource, lock) = system.find_resource(name)?;
        let manifest = system.manifest();
        let word = system.map_lock(lock);
        let sharers = manifest.resources.iter().filter(|other| other.lock == lock);
        let plain = sharers.count() <= 1 && system.journal().is_none();
        let users = manifest.tasks.iter().map(|task| task.locks.contains(&lock));
        let waiters = manifest.tasks.iter().map(|task| task.may_wait_for(lock));
        Ok(Self {
            word: word.explain(&format!("open mutex {name:?}"), &[])?,
            lock,
            plain,
            plain_users: waiters.filter(|_| plain).collect(),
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
        self.lock_within(Timeout::NEVER)
    }

    /// Like [`RawMutex::lock`], but `EBUSY` in place of waiting.
    #[inline(always)]
    #[must_use]
    pub fn try_lock(&self) -> i32 {
        self.lock_within(Timeout::IMMEDIATE)
    }

    /// Like [`RawMutex::lock`], but `ETIMEDOUT` at `until`, a time from [`clock::now`]. The request
    /// has its place in the queue until then.
    #[must_use]
    pub fn lock_until(&self, until: Duration) -> i32 {
        loop {
            let result = self.lock_within(Timeout(clock::nanoseconds(until).max(1)));
            let left = until.saturating_sub(clock::now());
            if result != libc::ETIMEDOUT || left.is_zero() {
                return result;
            }
            std::thread::sleep(left.min(RETRY_INTERVAL));
        }
    }

    /// `EPERM` unless the thread holds the resource.
    #[inline(always)]
    #[must_use]
    pub fn unlock(&self) -> i32 {
        STATE.with(|state| {
            if self.plain && self.is_announced(state) {
                self.free_in_user_space(state, 0)
            } else {
                self.unlock_slow(state)
            }
        })
    }

    /// Whether the calling thread holds the resource's lock. The child of a fork does not.
    pub fn is_held(&self) -> bool {
        STATE.with(|state| self.is_announced(state))
    }

    /// Records that a program's request gave `errno`.
    #[cold]
    pub(crate) fn record_refusal(&self, errno: i32) {
        // A request that the file does not list has a record of its own.
        if errno != libc::EACCES {
            refusal::record_in(
                &self.system,
                bindings::FRAP_REFUSED_LOCK,
                errno,
                self.resource,
            );
        }
    }

    /// Why a call of this thread gave `errno`.
    #[cold]
    pub(crate) fn explain(&self, errno: i32) -> Error {
        let manifest = self.system.manifest();
        let task = STATE.with(|state| manifest.tasks.get(self.task_of(state)));
        let file = &manifest.file;
        let cause = match (errno, task) {
            (libc::EPERM, None) => "this thread has not begun a task".to_owned(),
            (libc::EPERM, Some(_)) => "the thread was taken out of real-time mode".to_owned(),
            (libc::EACCES, Some(task)) if task.tries.contains(&self.lock) => {
                format!("{file} says that task {:?} only tries it", task.name)
            }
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
    fn task_of(&self, state: &ThreadState) -> usize {
        state.task_index(self.first_task)
    }

    /// The thread must be a task of the system.
    #[inline(always)]
    fn only_tries(&self, state: &ThreadState) -> bool {
        let tries = &self.system.manifest().tasks[self.task_of(state)].tries;
        tries.contains(&self.lock)
    }

    #[inline(always)]
    fn is_announced(&self, state: &ThreadState) -> bool {
        word::announced(&state.page().announcement) == Some(self.lock)
    }

    #[inline(always)]
    fn lock_within(&self, timeout: Timeout) -> i32 {
        if self.lock_if_free() {
            0
        } else {
            self.lock_slow(timeout)
        }
    }

    /// Takes the lock in the common case, which needs neither the kernel nor a record: it is free,
    /// untraced and no group lock, and the thread may take it. If this fails, call
    /// [`RawMutex::lock_slow`].
    #[inline(always)]
    pub(crate) fn lock_if_free(&self) -> bool {
        STATE.with(|state| {
            self.plain_users.get(self.task_of(state)) == Some(&true)
                && state.page().lock_if_free(self.word.first(), self.lock)
        })
    }

    #[inline(always)]
    fn claim(&self, state: &ThreadState, section: u32) -> bool {
        let page = state.page();
        let token = page.token.load(Relaxed);
        token != 0
            && Claim::new(token, section).take(self.word.first(), &page.announcement, self.lock)
    }

    #[inline(always)]
    fn lock_in_kernel(&self, state: &ThreadState, section: u32, timeout: Timeout) -> i32 {
        let announcement = &state.page().announcement;
        word::announce(announcement, self.lock, section);
        let result = match timeout {
            Timeout::NEVER => errno(ioctl::lock_named(self.lock)),
            // The word shows a holder, so the kernel need not be asked.
            Timeout::IMMEDIATE
                if ![0, SLOW, VACATED].contains(&self.word.first().load(Relaxed)) =>
            {
                libc::EBUSY
            }
            Timeout::IMMEDIATE => errno(ioctl::try_lock_named(self.lock)),
            Timeout(until) => errno(ioctl::lock_named_until(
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
    fn free_in_user_space(&self, state: &ThreadState, section: u32) -> i32 {
        let page = state.page();
        let claim = Claim::new(page.token.load(Relaxed), section);
        if !claim.unlock(self.word.first()) {
            return self.hand_over(state, section);
        }
        word::retract(&page.announcement);
        0
    }

    /// As `extern "C"` it cannot unwind, so a caller from C can jump to it and needs no stack frame.
    #[inline(never)]
    extern "C" fn hand_over(&self, state: &ThreadState, section: u32) -> i32 {
        let claim = Claim::new(state.page().token.load(Relaxed), section);
        if !claim.hand_off(self.word.first()) {
            return self.unlock_in_kernel(state);
        }
        word::retract(&state.page().announcement);
        0
    }

    #[inline(never)]
    fn unlock_in_kernel(&self, state: &ThreadState) -> i32 {
        let result = errno(ioctl::unlock_named(self.lock));
        word::retract(&state.page().announcement);
        result
    }

    #[inline(always)]
    pub(crate) fn lock_slow(&self, timeout: Timeout) -> i32 {
        STATE.with(|state| self.lock_slow_in(state, timeout))
    }

    #[inline(never)]
    fn lock_slow_in(&self, state: &ThreadState, timeout: Timeout) -> i32 {
        let Some(&listed) = self.users.get(self.task_of(state)) else {
            return libc::EPERM;
        };
        let mut result = 0;
        if let Some(other) = word::announced(&state.page().announcement) {
            let same_lock = other == self.lock;
            if same_lock && (self.plain || state.held.contains(self.resource)) {
                return match timeout {
                    Timeout::IMMEDIATE => libc::EBUSY,
                    _ => libc::EDEADLK,
                };
            }
            if !same_lock || state.held.is_full() {
                let kind = bindings::FRAP_EVENT_REFUSED_NESTING;
                state.record(&self.system, kind, state.held.outermost(), self.resource);
                return libc::EDEADLK;
            }
        } else if listed && self.only_tries(state) && timeout != Timeout::IMMEDIATE {
            let call = bindings::FRAP_REFUSED_WAIT;
            refusal::record_in(&self.system, call, libc::EACCES, self.resource);
            return libc::EACCES;
        } else if listed && self.plain {
            // A task that only tries the lock has not yet looked whether it is free.
            if timeout == Timeout::IMMEDIATE
                && state.page().lock_if_free(self.word.first(), self.lock)
            {
                return 0;
            }
            return self.lock_in_kernel(state, 0, timeout);
        } else if listed {
            let section = state.next_section();
            if !self.claim(state, section) {
                result = self.lock_in_kernel(state, section, timeout);
            }
            if result != 0 && result != libc::EOWNERDEAD {
                return result;
            }
        } else {
            state.record(
                &self.system,
                bindings::FRAP_EVENT_REFUSED_LOCK,
                0,
                self.lock,
            );
            return libc::EACCES;
        }
        state.held.insert(self.resource);
        state.record(
            &self.system,
            bindings::FRAP_EVENT_ENTER,
            state.section(),
            self.resource,
        );
        result
    }

    /// The resources of a group lock may be unlocked in any order. The last one frees the lock.
    #[inline(never)]
    extern "C" fn unlock_slow(&self, state: &ThreadState) -> i32 {
        if !(self.is_announced(state) && state.held.remove(self.resource)) {
            let call = bindings::FRAP_REFUSED_UNLOCK;
            refusal::record_in(&self.system, call, libc::EPERM, self.resource);
            return libc::EPERM;
        }
        let is_last = state.held.is_empty();
        // The kernel records the unlock itself if it is called.
        let frees = is_last && self.word.first().load(Relaxed) != SLOW;
        if self.task_of(state) < self.users.len() {
            state.record(
                &self.system,
                bindings::FRAP_EVENT_EXIT,
                frees.into(),
                self.resource,
            );
        }
        if frees {
            self.free_in_user_space(state, state.section())
        } else if is_last {
            self.unlock_in_kernel(state)
        } else {
            0
        }
    }
}

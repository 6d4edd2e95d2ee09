//! A listed lock: a FRAP lock for the tasks, and the C library's own for any other thread.

use super::complaints::Complaints;
use super::exclusion::{self, Exclusion};
use crate::glibc::holds;
use crate::lock::{Lock, Timeout};
use crate::time::nap;
use frap_client::raw::{FastPath, RawMutex};
use frap_uapi::sched;
use frap_uapi::system::LoadedSystem;
use libc::c_int;
use std::fmt::Arguments;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

pub(super) struct Resource {
    pub(super) exclusion: Exclusion,
    pub(super) name: &'static str,
    lock: &'static RawMutex,
    /// How often the holder has taken it again, as a recursive mutex or as a reader.
    retaken: AtomicU32,
    complained: AtomicBool,
}

impl Resource {
    pub(super) fn open_all(system: &'static LoadedSystem) -> frap_client::Result<&'static [Self]> {
        let open = |name: &'static str| {
            let lock = &*Box::leak(Box::new(RawMutex::open(system, name)?));
            Ok(Self {
                // SAFETY: A preloaded library is loaded with the program, which frap put in one system.
                exclusion: Exclusion::new(unsafe { FastPath::new(lock) }),
                name,
                lock,
                retaken: AtomicU32::new(0),
                complained: AtomicBool::new(false),
            })
        };
        let all = system
            .manifest()
            .resources
            .iter()
            .map(|resource| open(&resource.name));
        let all = &*all.collect::<frap_client::Result<Vec<_>>>()?.leak();
        exclusion::publish(all.iter().map(|resource| &resource.exclusion));
        Ok(all)
    }

    pub(super) fn complain_once(&self, complaints: &Complaints, complaint: Arguments<'_>) {
        if !self.complained.swap(true, Relaxed) {
            complaints.add(complaint);
        }
    }

    fn give_back(&self) {
        self.exclusion.leave();
        // In the child of a fork it is the parent that has the FRAP lock.
        if self.lock.is_held() {
            let _cannot_fail = self.lock.unlock();
        }
    }

    /// The kernel frees the lock of a thread that ends, and a later thread may get the same pointer.
    pub(super) fn forget_ending_holder(&self) {
        if self.exclusion.is_held_by_this_thread() {
            self.retaken.store(0, Relaxed);
            self.exclusion.leave();
        }
    }

    /// A thread may unlock in its child what it locked before a fork, but the FRAP lock is the parent's.
    pub(super) fn take_care_in_child(&self) {
        if self.exclusion.is_held_by_this_thread() {
            self.exclusion.ask_for_care();
        }
    }

    /// The child of a fork may initialise a lock again that its parent held, and so free it.
    pub(super) fn forget_holder_in_child(&self) {
        if self.exclusion.is_held() && !self.lock.is_held() {
            self.retaken.store(0, Relaxed);
            self.exclusion.leave();
        }
    }

    /// What the program's call gives, or why FRAP refused the thread.
    pub(super) fn take_as_task(
        &self,
        lock: Lock<'_>,
        timeout: Timeout<'_>,
        needs_care: bool,
    ) -> Result<c_int, c_int> {
        let result = match timeout {
            Timeout::Never => self.lock.lock(),
            Timeout::Immediate => self.lock.try_lock(),
            Timeout::At(until) => until.monotonic().map_or_else(
                || self.lock.try_lock(),
                |deadline| self.lock.lock_until(deadline),
            ),
        };
        match result {
            libc::EBUSY => Ok(timeout.refusal().unwrap_or(libc::EBUSY)),
            libc::ETIMEDOUT => Ok(result),
            _ if !holds(result) => Err(result),
            // Only a robust mutex reports a dead holder, and the C library sees to that.
            _ if self.exclusion.enter(needs_care) => Ok(0),
            _ => {
                let result = take_beside_tasks(lock, timeout);
                if !holds(result) {
                    self.give_back();
                }
                Ok(result)
            }
        }
    }

    /// A call for a lock that the thread holds as a task.
    pub(super) fn take_again(&self, lock: Lock<'_>, timeout: Timeout<'_>) -> c_int {
        let result = match lock.mutex() {
            None => lock.take_in_libc(timeout),
            Some(mutex) if mutex.is_recursive() => 0,
            Some(_) if timeout.is_immediate() => libc::EBUSY,
            Some(_) => libc::EDEADLK,
        };
        if result == 0 {
            self.retaken.fetch_add(1, Relaxed);
            self.exclusion.ask_for_care();
        }
        result
    }

    /// What the program's call gives, and whether the FRAP lock is now free.
    pub(super) fn free_as_task(&self, lock: Lock<'_>) -> (c_int, bool) {
        let is_last = (self.retaken)
            .fetch_update(Relaxed, Relaxed, |depth| depth.checked_sub(1))
            .is_err();
        let is_held_in_libc = if is_last {
            self.exclusion.is_doubled()
        } else {
            lock.mutex().is_none()
        };
        let result = if is_held_in_libc {
            lock.free_in_libc()
        } else {
            0
        };
        if is_last {
            self.give_back();
        }
        (result, is_last)
    }

    /// Frees the FRAP lock of a holder that has the C library's too, and leaves it that. Returns whether
    /// the thread was such a holder.
    pub(super) fn hold_only_in_libc(&self) -> bool {
        let is_doubled = self.exclusion.is_held_by_this_thread() && self.exclusion.is_doubled();
        if is_doubled {
            self.give_back();
        }
        is_doubled
    }

    pub(super) fn take_as_stranger(&self, lock: Lock<'_>, timeout: Timeout<'_>) -> c_int {
        if lock.private_mutex().is_none() {
            return take_beside_tasks(lock, timeout);
        }
        self.exclusion.add_stranger();
        let result = loop {
            if self.exclusion.admits_strangers() {
                break lock.take_in_libc(timeout);
            }
            match timeout.refusal() {
                Some(refusal) => break refusal,
                None => nap(),
            }
        };
        if !holds(result) {
            self.exclusion.remove_stranger();
        }
        result
    }

    pub(super) fn free_as_stranger(&self, lock: Lock<'_>, complaints: &Complaints) -> c_int {
        let Some(mutex) = lock.mutex() else {
            return lock.free_in_libc();
        };
        if self.exclusion.is_held() && !mutex.is_locked_by(sched::tid()) {
            if !mutex.checks_its_holder() {
                let name = self.name;
                self.complain_once(
                    complaints,
                    format_args!("a thread could not unlock {name}, which another one held"),
                );
            }
            return libc::EPERM;
        }
        let was_counted = mutex.is_locked() && !mutex.is_shared();
        let result = lock.free_in_libc();
        if result == 0 && was_counted {
            self.exclusion.remove_stranger();
        }
        result
    }
}

/// Takes the C library's lock. The holder of a spin lock may rank below the thread on its processor,
/// where the program had them apart, so it must be given the time to unlock.
#[inline]
pub(super) fn take_beside_tasks(lock: Lock<'_>, timeout: Timeout<'_>) -> c_int {
    const SPINS_BEFORE_A_NAP: u32 = 1000;
    if !matches!((lock, timeout), (Lock::Spin(_), Timeout::Never)) {
        return lock.take_in_libc(timeout);
    }
    while !(0..SPINS_BEFORE_A_NAP).any(|_| lock.take_in_libc(Timeout::Immediate) == 0) {
        nap();
    }
    0
}

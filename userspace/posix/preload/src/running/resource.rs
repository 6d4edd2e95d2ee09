//! A listed mutex: a FRAP lock for the tasks, and the C library's mutex for any other thread.

use super::complaints::Complaints;
use super::exclusion::{self, Exclusion};
use crate::glibc::{Mutex, holds};
use crate::real;
use crate::time::{Patience, nap};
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
    /// How often the holder has taken a recursive mutex again.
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

    /// What the program's call gives, or why FRAP refused the thread.
    pub(super) fn take_as_task(
        &self,
        mutex: &Mutex,
        patience: Patience<'_>,
        needs_care: bool,
    ) -> Result<c_int, c_int> {
        let result = match patience {
            Patience::Wait => self.lock.lock(),
            Patience::Try => self.lock.try_lock(),
            Patience::Until(until) => until.monotonic().map_or_else(
                || self.lock.try_lock(),
                |deadline| self.lock.lock_until(deadline),
            ),
        };
        match result {
            libc::EBUSY => Ok(patience.refusal().unwrap_or(libc::EBUSY)),
            libc::ETIMEDOUT => Ok(result),
            _ if !holds(result) => Err(result),
            // Only a robust mutex reports a dead holder, and the C library sees to that.
            _ if self.exclusion.enter(needs_care) => Ok(0),
            _ => {
                let result = patience.lock_in_libc(mutex);
                if !holds(result) {
                    self.give_back();
                }
                Ok(result)
            }
        }
    }

    /// A call for a mutex that the thread holds as a task.
    pub(super) fn take_again(&self, mutex: &Mutex, patience: Patience<'_>) -> c_int {
        match patience {
            _ if mutex.is_recursive() => {
                self.retaken.fetch_add(1, Relaxed);
                self.exclusion.ask_for_care();
                0
            }
            Patience::Try => libc::EBUSY,
            Patience::Wait | Patience::Until(_) => libc::EDEADLK,
        }
    }

    /// What the program's call gives, and whether the FRAP lock is now free.
    pub(super) fn free_as_task(&self, mutex: &Mutex) -> (c_int, bool) {
        if self
            .retaken
            .fetch_update(Relaxed, Relaxed, |depth| depth.checked_sub(1))
            .is_ok()
        {
            return (0, false);
        }
        let result = if self.exclusion.is_doubled() {
            // SAFETY: The program vouches for the mutex.
            unsafe { real::pthread_mutex_unlock(mutex) }
        } else {
            0
        };
        self.give_back();
        (result, true)
    }

    pub(super) fn take_as_stranger(&self, mutex: &Mutex, patience: Patience<'_>) -> c_int {
        self.exclusion.add_stranger(mutex);
        let result = loop {
            if self.exclusion.admits_strangers(mutex) {
                break patience.lock_in_libc(mutex);
            }
            match patience.refusal() {
                Some(refusal) => break refusal,
                None => nap(),
            }
        };
        if !holds(result) {
            self.exclusion.remove_stranger();
        }
        result
    }

    pub(super) fn free_as_stranger(&self, mutex: &Mutex, complaints: &Complaints) -> c_int {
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
        let was_locked = mutex.is_locked();
        // SAFETY: The program vouches for the mutex.
        let result = unsafe { real::pthread_mutex_unlock(mutex) };
        if result == 0 && was_locked {
            self.exclusion.remove_stranger();
        }
        result
    }
}

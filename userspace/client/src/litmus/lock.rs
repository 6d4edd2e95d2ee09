//! Locks that a file and an id name, and their guards.

use frap_uapi::{Explain, Result, bindings, ioctl};
use std::marker::PhantomData;
use std::os::fd::AsFd;

const UNLISTED: (i32, &str) = (
    libc::EACCES,
    "the loaded table does not list this lock for the task's CPU and priority",
);

/// The protocol of a [`Lock`]. All but the first are LITMUS^RT's own, whose waiters sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockType {
    /// A spin lock that follows the loaded table.
    Frap,
    /// Waiters are served in order of arrival, and holders are boosted.
    Fmlp,
    /// Waiters are served by priority, and holders are boosted.
    Mpcp,
    /// MPCP with one request at a time on each CPU.
    MpcpVs,
    /// The priority-ceiling protocol, for the tasks of this CPU.
    Pcp(u32),
    /// Callers move to this CPU, and there follow the priority-ceiling protocol.
    Dpcp(u32),
    /// Callers move to this CPU, and there are served in order of arrival.
    Dflp(u32),
}

impl LockType {
    /// Its number in the kernel's interface, and the CPU that a lock of it belongs to.
    fn parts(self) -> (u32, Option<u32>) {
        match self {
            Self::Frap => (bindings::FRAP_LOCK, None),
            Self::Fmlp => (bindings::LITMUS_LOCK_FMLP, None),
            Self::Mpcp => (bindings::LITMUS_LOCK_MPCP, None),
            Self::MpcpVs => (bindings::LITMUS_LOCK_MPCP_VS, None),
            Self::Pcp(cpu) => (bindings::LITMUS_LOCK_PCP, Some(cpu)),
            Self::Dpcp(cpu) => (bindings::LITMUS_LOCK_DPCP, Some(cpu)),
            Self::Dflp(cpu) => (bindings::LITMUS_LOCK_DFLP, Some(cpu)),
        }
    }

    /// What the errors of an open mean.
    fn refusals(self) -> [(i32, &'static str); 2] {
        match self {
            Self::Frap => [
                UNLISTED,
                (libc::EPERM, "the loaded table has it local to another CPU"),
            ],
            _ => [
                (
                    libc::EACCES,
                    "a system's bounds allow for none of LITMUS^RT's own locks",
                ),
                (
                    libc::EPERM,
                    "only a real-time thread can open a lock of this type",
                ),
            ],
        }
    }
}

/// The calling thread's handle on a lock. Each thread opens its own.
#[derive(Debug)]
pub struct Lock {
    descriptor: u32,
    lock_type: LockType,
    _of_this_thread: PhantomData<*mut ()>,
}

impl Lock {
    /// Opens the lock that `id` names within `namespace`, which is any file that its users share.
    pub fn open(namespace: impl AsFd, id: u32) -> Result<Self> {
        Self::open_as(namespace, id, LockType::Frap)
    }

    /// Like [`Lock::open`], under any protocol. Locks of different types are different locks.
    pub fn open_as(namespace: impl AsFd, id: u32, lock_type: LockType) -> Result<Self> {
        let (namespace, (number, cpu)) = (namespace.as_fd(), lock_type.parts());
        let opened = match cpu {
            Some(cpu) => ioctl::open_lock_on(namespace, number as i32, id, cpu as i32),
            None => ioctl::open_lock(namespace, number as i32, id),
        };
        let [first, second] = lock_type.refusals();
        let causes = [
            first,
            second,
            (
                libc::EINVAL,
                "its CPU is not online, or it is open already with another",
            ),
            (libc::ENXIO, "P-FP is not the active plugin"),
            (libc::ENOMEM, "a thread can have 85 locks open"),
        ];
        Ok(Self {
            descriptor: opened.explain(&format!("open lock {id}"), &causes)?,
            lock_type,
            _of_this_thread: PhantomData,
        })
    }

    #[inline]
    pub(crate) fn acquire(&self) -> Result<Guard<'_>> {
        let locked = ioctl::uninterrupted(|| ioctl::lock(self.descriptor));
        let previous_holder_died =
            matches!(&locked, Err(error) if error.raw_os_error() == Some(libc::EOWNERDEAD));
        if !previous_holder_died {
            let not_allowed = "the thread is not real-time, or the lock is local to another CPU";
            let nested = "the thread holds a lock already";
            let unreachable = (
                libc::EACCES,
                "its CPU is offline or full, or belongs to a system",
            );
            let refused = match self.lock_type {
                LockType::Frap => UNLISTED,
                _ => unreachable,
            };
            let causes = [refused, (libc::EPERM, not_allowed), (libc::EBUSY, nested)];
            locked.explain("take the lock", &causes)?;
        }
        Ok(Guard {
            lock: self,
            previous_holder_died,
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // The descriptor is open, so this cannot fail.
        let _ = ioctl::close_lock(self.descriptor);
    }
}

/// A held lock. Dropping the guard unlocks it.
#[derive(Debug)]
#[must_use = "the lock is freed as soon as the guard is dropped"]
pub struct Guard<'a> {
    lock: &'a Lock,
    previous_holder_died: bool,
}

impl Guard<'_> {
    /// Whether the last holder died in its critical section, and so may have left the data broken.
    pub fn previous_holder_died(&self) -> bool {
        self.previous_holder_died
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        // The thread is the holder, so this cannot fail.
        let _ = ioctl::unlock(self.lock.descriptor);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! What a thread's spinlock protects.

use super::{descriptors::Descriptors, watch::Watch};
use crate::protocol::{self, stock::Holdings, Access, Jobs, Rank, Slot};
use crate::shared::{Limits, Lock, Role, System};
use crate::sys::task::Policy;
use crate::uapi;
use kernel::{prelude::*, sync::Arc};

#[derive(Default)]
pub(crate) struct State {
    /// All zero until they are set.
    pub(crate) params: uapi::litmus_task_params,
    /// Where the thread is, while it is under the real-time policy.
    pub(crate) seat: Option<Seat>,
    /// Its own seat, which is kept for it while it is on another processor.
    pub(crate) home: Option<Seat>,
    /// It has given up its turn here, and goes to this processor when it is switched out.
    pub(crate) bound_for: Option<usize>,
    /// It holds a lock under MrsP, and is non-preemptive until this time.
    pub(crate) sheltered_until: Option<u64>,
    pub(crate) stock: StockUse,
    pub(crate) jobs: Jobs,
    /// An end of the job that waits for the thread to leave a section, or the kernel.
    pub(crate) due: Option<Ending>,
    /// The job was ended inside the kernel, and the thread has yet to get out.
    pub(crate) throttled: bool,
    /// When it last lost its processor, or 0.
    pub(crate) switched_out_at: u64,
    pub(crate) start: Start,
    pub(crate) suspension: Option<Suspension>,
    /// The end of the absolute sleep that the thread is in.
    pub(crate) asked_to_wake_at: Option<u64>,
    pub(crate) descriptors: Descriptors,
    pub(crate) engagement: Option<Engagement>,
    pub(crate) watch: Watch,
    /// Only the thread itself changes this, once it has run.
    pub(crate) system: Option<Arc<System>>,
    pub(crate) part: Option<Part>,
}

/// A real-time thread's place in the scheduler.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub(crate) cpu: usize,
    pub(crate) slot: Slot,
}

impl From<protocol::Seat> for Seat {
    fn from(seat: protocol::Seat) -> Self {
        Self {
            cpu: seat.cpu.into(),
            slot: seat.slot,
        }
    }
}

impl From<Seat> for protocol::Seat {
    fn from(seat: Seat) -> Self {
        Self::new(seat.cpu as u8, seat.slot)
    }
}

/// A thread's dealings with LITMUS^RT's own locks.
#[derive(Default)]
pub(crate) struct StockUse {
    pub(crate) holdings: Holdings,
    /// The descriptor of the lock for which it is asking.
    pub(crate) asked: Option<u32>,
    pub(crate) boost: Option<Rank>,
    /// The processor whose token it has.
    pub(crate) token: Option<usize>,
}

/// Why a job ends.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Finished,
    Forced,
}

/// A thread's part in a synchronous release.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Start {
    #[default]
    NotAsked,
    Awaited,
    At(u64),
}

/// A time in which a thread is not runnable, other than the wait for its next job.
#[derive(Clone, Copy)]
pub(crate) struct Suspension {
    pub(crate) since: u64,
    /// Whether waking from it can begin a sporadic job.
    pub(crate) between_jobs: bool,
}

/// The role that a thread plays in its system.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub(crate) index: u16,
    pub(crate) token: u32,
    /// It asked for the role by name, and was not matched to it by processor and priority.
    pub(crate) named: bool,
    pub(crate) traced: bool,
    /// While a background task is real-time: the policy that it goes back to.
    pub(crate) ordinary_policy: Option<Policy>,
}

/// How a call names a lock.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LockName {
    Descriptor(u32),
    OfSystem(u32),
}

/// The lock that a thread waits for or holds. Only the thread itself closes descriptors or changes
/// its system, so the name stays valid.
#[derive(Clone, Copy)]
pub(crate) struct Engagement {
    pub(crate) name: LockName,
    pub(crate) holding: bool,
}

impl Drop for State {
    fn drop(&mut self) {
        self.role().inspect(|role| role.vacate());
    }
}

impl State {
    pub(crate) fn set_params(&mut self, params: uapi::litmus_task_params) -> Result {
        if self.seat.is_some() {
            return Err(EBUSY);
        }
        self.params = params;
        self.descriptors.forget_accesses();
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn role(&self) -> Option<&Role> {
        (self.system.as_ref()?.roles).get(usize::from(self.part?.index))
    }

    /// The processor that the thread is on, or that its parameters name.
    #[inline(always)]
    pub(crate) fn cpu(&self) -> u32 {
        self.seat.map_or(self.params.cpu, |seat| seat.cpu as u32)
    }

    pub(crate) fn limits(&self) -> Limits {
        (self.system.as_ref()).map_or_else(Limits::default, |system| system.limits)
    }

    #[inline(always)]
    pub(crate) fn find(&self, name: LockName) -> Result<&Arc<Lock>> {
        let lock = match name {
            LockName::Descriptor(descriptor) => self.descriptors.get(descriptor).map(|it| &it.lock),
            LockName::OfSystem(id) => {
                (self.system.as_ref()).and_then(|system| system.locks.get(id as usize))
            }
        };
        lock.ok_or(EINVAL)
    }

    /// How the thread may use the lock of this name.
    #[inline(always)]
    pub(crate) fn access(&mut self, name: LockName) -> Result<Access> {
        match name {
            LockName::Descriptor(descriptor) if self.system.is_none() => {
                self.descriptors.access(descriptor, &self.params)
            }
            _ => self.access_in_system(self.find(name)?.id),
        }
    }

    #[inline(always)]
    pub(crate) fn access_in_system(&self, lock: u32) -> Result<Access> {
        self.role().and_then(|role| role.access(lock)).ok_or(EACCES)
    }

    #[inline(always)]
    pub(crate) fn is_holding(&self) -> bool {
        self.engagement.is_some_and(|engagement| engagement.holding)
    }

    #[inline(always)]
    pub(crate) fn held(&self) -> Option<&Lock> {
        self.engaged(true)
    }

    #[inline(always)]
    pub(crate) fn awaited(&self) -> Option<&Lock> {
        self.engaged(false)
    }

    #[inline(always)]
    fn engaged(&self, holding: bool) -> Option<&Lock> {
        let engagement = self.engagement.filter(|it| it.holding == holding)?;
        self.find(engagement.name).ok().map(|lock| &**lock)
    }
}

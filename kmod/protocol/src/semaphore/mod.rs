//! LITMUS^RT's own lock protocols for partitioned fixed priorities, whose waiters sleep.
//!
//! | Protocol | Waiters | The holder runs |
//! |---|---|---|
//! | FMLP | In order of arrival | Boosted, the earlier request first |
//! | MPCP | By priority | Boosted, by the lock's ceiling for its processor |
//! | MPCP_VS | The same, and one at a time on each processor, which is called virtual spinning | As under MPCP |
//! | PCP | By the ceiling rule | In the place of the first waiter, if that is better |
//! | DPCP | By the ceiling rule, above all users of PCP | Boosted by priority, on the lock's processor |
//! | DFLP | In order of arrival | Boosted, the earlier request first, on the lock's processor |
//!
//! A request goes through these steps, each where its protocol has it: [spin
//! virtually](CpuSemaphores::enter_vspin), [be boosted](SemaphoreState::boost), move, and [take the
//! lock](CpuSemaphores::take). An unlock undoes them in the opposite order. The caller takes a
//! [`CpuSemaphores`] together with its processor, and before a [`SemaphoreState`].

mod list;
mod per_cpu;
mod state;

pub use self::list::Storage;
pub use self::per_cpu::{CpuSemaphores, Held, Sleeper};
pub use self::state::{SemaphoreState, Waiter};

use super::{Priority, TaskSlot};

/// One of the protocols.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Protocol {
    /// The flexible multiprocessor locking protocol.
    Fmlp,
    /// The multiprocessor priority-ceiling protocol.
    Mpcp,
    /// MPCP with virtual spinning: one request at a time on each processor.
    MpcpVs,
    /// The distributed priority-ceiling protocol.
    Dpcp,
    /// The priority-ceiling protocol of one processor.
    Pcp,
    /// The distributed FIFO locking protocol.
    Dflp,
}

impl Protocol {
    /// Whether the priorities of a lock's openers make its ceilings, so that they must have one.
    pub fn has_ceilings(self) -> bool {
        !matches!(self, Self::Fmlp | Self::Dflp)
    }

    /// Whether a lock belongs to one processor, on which all its sections run.
    pub fn has_processor(self) -> bool {
        self.is_local() || self.is_distributed()
    }

    /// Whether a task goes to the lock's processor to take it.
    pub fn is_distributed(self) -> bool {
        matches!(self, Self::Dpcp | Self::Dflp)
    }

    /// Whether only the tasks of the lock's processor may take it.
    pub fn is_local(self) -> bool {
        self == Self::Pcp
    }

    /// Whether a request first waits until it is the only one of its processor.
    pub fn uses_vspin(self) -> bool {
        self == Self::MpcpVs
    }

    fn follows_ceiling_rule(self) -> bool {
        matches!(self, Self::Pcp | Self::Dpcp)
    }
}

/// Tells a thread from every other that lives, also after it has left its slot.
pub type Owner = usize;

/// A task that opens or asks for a lock.
#[derive(Clone, Copy, Debug)]
pub struct Caller {
    /// Its thread.
    pub owner: Owner,
    /// Where it is now.
    pub location: TaskSlot,
    /// Its base priority.
    pub priority: Priority,
}

/// The locks that one thread holds. Local locks nest in each other, and nothing else does.
#[derive(Clone, Copy, Debug, Default)]
pub struct HeldLocks {
    count: u32,
    global: bool,
}

impl HeldLocks {
    /// Whether the thread holds any lock.
    #[inline(always)]
    pub fn any(&self) -> bool {
        self.count > 0
    }

    /// Whether the thread may ask for one more lock, of this protocol.
    pub fn allow(&self, protocol: Protocol) -> bool {
        !self.any() || (protocol.is_local() && !self.global)
    }

    /// The thread has taken a lock.
    pub fn add(&mut self, protocol: Protocol) {
        self.count += 1;
        self.global = !protocol.is_local();
    }

    /// The thread has freed a lock.
    pub fn remove(&mut self) {
        self.count = self.count.saturating_sub(1);
    }
}

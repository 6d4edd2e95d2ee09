//! LITMUS^RT's own lock protocols for partitioned fixed priorities, whose waiters sleep.
//!
//! | Protocol | Waiters | The holder runs |
//! |---|---|---|
//! | FMLP | In order of arrival | Boosted, the earlier request first |
//! | MPCP | By priority | Boosted, by the lock's ceiling for its processor |
//! | MPCP_VS | The same, once they have their processor's one token | As under MPCP |
//! | PCP | By the ceiling rule | In the place of the first waiter, if that is better |
//! | DPCP | By the ceiling rule, above all users of PCP | Boosted by priority, on the lock's processor |
//! | DFLP | In order of arrival | Boosted, the earlier request first, on the lock's processor |
//!
//! A request goes through these steps, each where its protocol has it: [take the
//! token](Site::take_token), [be boosted](Semaphore::boost), move, and [take the lock](Site::take).
//! An unlock undoes them in the opposite order. The caller takes a [`Site`] together with its
//! processor, and before a [`Semaphore`].

mod roster;
mod semaphore;
mod site;

pub use self::roster::Storage;
pub use self::semaphore::{Semaphore, Waiter};
pub use self::site::{Held, Site, Sleeper};

use super::{Priority, Seat};

/// One of the protocols.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stock {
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

impl Stock {
    /// Whether the priorities of a lock's openers make its ceilings, so that they must have one.
    pub fn has_ceilings(self) -> bool {
        !matches!(self, Self::Fmlp | Self::Dflp)
    }

    /// Whether a lock belongs to one processor, on which all its sections run.
    pub fn has_processor(self) -> bool {
        self.is_local() || self.moves()
    }

    /// Whether a task goes to the lock's processor to take it.
    pub fn moves(self) -> bool {
        matches!(self, Self::Dpcp | Self::Dflp)
    }

    /// Whether only the tasks of the lock's processor may take it.
    pub fn is_local(self) -> bool {
        self == Self::Pcp
    }

    /// Whether a request first takes its processor's token.
    pub fn needs_token(self) -> bool {
        self == Self::MpcpVs
    }

    fn follows_ceiling_rule(self) -> bool {
        matches!(self, Self::Pcp | Self::Dpcp)
    }
}

/// Tells a thread from every other that lives, also after it has left its seat.
pub type Owner = usize;

/// A task that opens or asks for a lock.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Caller {
    /// Its thread.
    pub owner: Owner,
    /// Where it is now.
    pub seat: Seat,
    /// Its base priority.
    pub priority: Priority,
}

impl Caller {
    /// A caller with these fields.
    pub const fn new(owner: Owner, seat: Seat, priority: Priority) -> Self {
        Self {
            owner,
            seat,
            priority,
        }
    }
}

/// The locks that one thread holds. Local locks nest in each other, and nothing else does.
#[derive(Clone, Copy, Debug, Default)]
pub struct Holdings {
    count: u32,
    global: bool,
}

impl Holdings {
    /// Whether the thread holds any lock.
    #[inline(always)]
    pub fn any(&self) -> bool {
        self.count > 0
    }

    /// Whether the thread may ask for one more lock, of this protocol.
    pub fn allow(&self, stock: Stock) -> bool {
        !self.any() || (stock.is_local() && !self.global)
    }

    /// The thread has taken a lock.
    pub fn add(&mut self, stock: Stock) {
        self.count += 1;
        self.global = !stock.is_local();
    }

    /// The thread has freed a lock.
    pub fn remove(&mut self) {
        self.count = self.count.saturating_sub(1);
    }
}

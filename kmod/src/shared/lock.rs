// SPDX-License-Identifier: GPL-2.0

//! One lock: who holds it, who waits, and the table that it follows.

use crate::protocol::{self, Access, Entry, LockQueue, Priority, Refusal};
use crate::sys::{path::HeldFile, spinlock::SpinLock};
use crate::uapi;
use kernel::{prelude::*, sync::Arc};

pub(crate) type Table = protocol::Table<KVVec<Entry>>;

pub(crate) struct Lock {
    pub(crate) id: u32,
    pub(crate) namespace: HeldFile,
    /// The table cannot change while a lock is open.
    pub(crate) table: Option<Arc<Table>>,
    pub(crate) contest: SpinLock<Contest>,
}

#[derive(Default)]
pub(crate) struct Contest {
    pub(crate) queue: LockQueue,
    /// The holder has left the policy, so a spinner on its processor would starve it.
    pub(crate) stranded: bool,
}

impl Lock {
    #[inline(never)]
    pub(crate) fn access(&self, params: &uapi::litmus_task_params) -> Result<Access> {
        let Some(table) = &self.table else {
            return Ok(Access::global(Priority::NON_PREEMPTIVE));
        };
        let access = table.access(self.id, params.cpu, params.priority);
        access.map_err(|refusal| match refusal {
            Refusal::WrongCpu => EPERM,
            Refusal::Unlisted => EACCES,
        })
    }
}

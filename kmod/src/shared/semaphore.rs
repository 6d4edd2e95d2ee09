// SPDX-License-Identifier: GPL-2.0

//! One of LITMUS^RT's own locks, whose waiters sleep.

use crate::protocol::semaphore::{Protocol, SemaphoreState, Waiter};
use crate::sys::spinlock::{spinlock, SpinLock};
use kernel::{prelude::*, sync::Arc};

/// # Invariants
///
/// - `cpu` is `Some` exactly if the protocol has a processor.
/// - The queue has a capacity of one for each descriptor of the lock.
pub(crate) struct Semaphore {
    pub(crate) id: u32,
    pub(crate) protocol: Protocol,
    /// Where its sections run, if the protocol ties it to a processor.
    pub(crate) cpu: Option<usize>,
    pub(crate) state: SpinLock<SemaphoreState<KVec<Option<Waiter>>>>,
}

impl Semaphore {
    /// No other semaphore may have this `serial`.
    pub(crate) fn new(
        id: u32,
        protocol: Protocol,
        cpu: Option<usize>,
        serial: u64,
    ) -> Result<Arc<Self>> {
        let state = SemaphoreState::new(protocol, serial, KVec::new());
        let semaphore = Self {
            id,
            protocol,
            cpu,
            state: spinlock!("frap_semaphore", state),
        };
        Ok(Arc::new(semaphore, GFP_KERNEL_ACCOUNT)?)
    }

    /// Makes sure that this many threads can wait, so that waiting never allocates.
    pub(crate) fn reserve(&self, waiters: usize) -> Result {
        if self.state.lock().capacity() < waiters {
            let longer = KVec::from_elem(None, waiters.next_power_of_two(), GFP_KERNEL_ACCOUNT)?;
            let shorter = self.state.lock().grow(longer);
            drop(shorter);
        }
        Ok(())
    }
}

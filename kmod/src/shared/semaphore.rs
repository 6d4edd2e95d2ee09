// SPDX-License-Identifier: GPL-2.0

//! One of LITMUS^RT's own locks, whose waiters sleep.

use crate::protocol::stock::{self, Stock, Waiter};
use crate::sys::spinlock::{spinlock, SpinLock};
use kernel::{prelude::*, sync::Arc};

/// # Invariants
///
/// - `cpu` is `Some` exactly if the protocol has a processor.
/// - The queue has a capacity of one for each descriptor of the lock.
pub(crate) struct Semaphore {
    pub(crate) id: u32,
    pub(crate) stock: Stock,
    /// Where its sections run, if the protocol ties it to a processor.
    pub(crate) cpu: Option<usize>,
    pub(crate) rules: SpinLock<stock::Semaphore<KVec<Option<Waiter>>>>,
}

impl Semaphore {
    /// No other semaphore may have this `serial`.
    pub(crate) fn new(id: u32, stock: Stock, cpu: Option<usize>, serial: u64) -> Result<Arc<Self>> {
        let rules = stock::Semaphore::new(stock, serial, KVec::new());
        let semaphore = Self {
            id,
            stock,
            cpu,
            rules: spinlock!("frap_semaphore", rules),
        };
        Ok(Arc::new(semaphore, GFP_KERNEL_ACCOUNT)?)
    }

    /// Makes sure that this many threads can wait, so that waiting never allocates.
    pub(crate) fn make_room(&self, waiters: usize) -> Result {
        if self.rules.lock().room() < waiters {
            let longer = KVec::from_elem(None, waiters.next_power_of_two(), GFP_KERNEL_ACCOUNT)?;
            let shorter = self.rules.lock().enlarge(longer);
            drop(shorter);
        }
        Ok(())
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Every open lock, by namespace file and id, and the table that they follow.

use crate::shared::{Lock, Table};
use crate::sys::{memory::Global, path::HeldFile, spinlock::spinlock};
use kernel::sync::{new_mutex, Arc, Mutex};
use kernel::{prelude::*, rbtree::RBTree};

pub(crate) static REGISTRY: Global<Registry> = Global::new();

#[pin_data]
pub(crate) struct Registry {
    #[pin]
    inner: Mutex<Inner>,
}

#[derive(Default)]
struct Inner {
    locks: RBTree<(usize, u32), Opened>,
    table: Option<Arc<Table>>,
}

struct Opened {
    lock: Arc<Lock>,
    descriptors: usize,
}

impl Registry {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { inner <- new_mutex!(Inner::default()) })
    }

    pub(super) fn open(&self, namespace: HeldFile, id: u32) -> Result<Arc<Lock>> {
        let key = (namespace.identity(), id);
        let mut inner = self.inner.lock();
        if let Some(opened) = inner.locks.get_mut(&key) {
            opened.descriptors += 1;
            return Ok(opened.lock.clone());
        }
        let lock = Lock {
            id,
            namespace,
            table: inner.table.clone(),
            contest: spinlock!("frap_lock", Default::default()),
        };
        let lock = Arc::new(lock, GFP_KERNEL_ACCOUNT)?;
        let opened = Opened {
            lock: lock.clone(),
            descriptors: 1,
        };
        inner
            .locks
            .try_create_and_insert(key, opened, GFP_KERNEL_ACCOUNT)?;
        Ok(lock)
    }

    pub(super) fn close(&self, lock: Arc<Lock>) {
        let key = (lock.namespace.identity(), lock.id);
        let mut inner = self.inner.lock();
        if let Some(opened) = inner.locks.get_mut(&key) {
            opened.descriptors -= 1;
            if opened.descriptors == 0 {
                inner.locks.remove(&key);
            }
        }
    }

    pub(crate) fn open_locks(&self) -> usize {
        self.inner.lock().locks.iter().count()
    }

    pub(crate) fn table(&self) -> Option<Arc<Table>> {
        self.inner.lock().table.clone()
    }

    pub(crate) fn replace_table(&self, table: Option<Arc<Table>>) -> Result {
        let mut inner = self.inner.lock();
        if inner.locks.iter().next().is_some() {
            return Err(EBUSY);
        }
        inner.table = table;
        Ok(())
    }
}

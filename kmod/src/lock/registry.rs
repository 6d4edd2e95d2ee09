// SPDX-License-Identifier: GPL-2.0

//! Every lock that is open by a file and an id, and the global table that such locks follow.

use crate::protocol::ReleaseCause;
use crate::shared::{Lock, Table};
use crate::sys::{memory::Global, path::HeldFile};
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode, RBTreeNodeReservation};
use kernel::sync::{new_mutex, Arc, Mutex};

/// Beyond this many closed locks whose last holder died, one is forgotten for each new one.
const MAX_OWNER_DIED: usize = 65_536;

pub(crate) static REGISTRY: Global<Registry> = Global::new();

#[pin_data]
pub(crate) struct Registry {
    #[pin]
    inner: Mutex<Inner>,
}

/// A file's lasting name, and a lock id.
type LastingKey = ([u64; 2], u32);

/// # Invariants
///
/// - Each of `locks` has at least one descriptor.
/// - `owner_died_count` is the length of `owner_died`, and at most `MAX_OWNER_DIED`.
/// - `table` does not change while a lock that follows it is open.
#[derive(Default)]
struct Inner {
    locks: RBTree<(usize, u32), Opened>,
    /// Closed locks whose next holder must be told of a death. They keep no file open.
    owner_died: RBTree<LastingKey, ()>,
    owner_died_count: usize,
    table: Option<Arc<Table>>,
}

struct Opened {
    lock: Arc<Lock>,
    file: HeldFile,
    descriptors: usize,
    /// So that closing needs no memory.
    spare_node: RBTreeNodeReservation<LastingKey, ()>,
}

impl Registry {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { inner <- new_mutex!(Inner::default()) })
    }

    /// Gives the lock of this name, which for a system's member must be `of_system`.
    ///
    /// `EBUSY` if threads inside and outside a system would get two locks for one name.
    pub(super) fn open(
        &self,
        file: HeldFile,
        id: u32,
        of_system: Option<Arc<Lock>>,
    ) -> Result<Arc<Lock>> {
        let key = (file.identity(), id);
        let mut inner = self.inner.lock();
        if let Some(opened) = inner.locks.get_mut(&key) {
            match &of_system {
                Some(own) if Arc::ptr_eq(own, &opened.lock) => {}
                None if !opened.lock.is_of_a_system() => {
                    opened.lock.reserve(opened.descriptors + 1)?
                }
                _ => return Err(EBUSY),
            }
            opened.descriptors += 1;
            return Ok(opened.lock.clone());
        }
        let lock = of_system.map_or_else(|| Lock::of_file(id, inner.table.clone()), Ok)?;
        lock.reserve(1)?;
        let name = (file.lasting_name(), id);
        let opened = Opened {
            lock: lock.clone(),
            file,
            descriptors: 1,
            spare_node: RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT)?,
        };
        inner
            .locks
            .insert(RBTreeNode::new(key, opened, GFP_KERNEL_ACCOUNT)?);
        if !lock.is_of_a_system() && inner.owner_died.remove(&name).is_some() {
            inner.owner_died_count -= 1;
            lock.contention
                .lock()
                .queue
                .release(ReleaseCause::Died, |_| ());
        }
        Ok(lock)
    }

    pub(super) fn close(&self, namespace: usize, lock: Arc<Lock>) {
        let key = (namespace, lock.id);
        let mut inner = self.inner.lock();
        let Some(opened) = inner.locks.get_mut(&key) else {
            return;
        };
        opened.descriptors -= 1;
        if opened.descriptors > 0 {
            return;
        }
        let died =
            !lock.is_of_a_system() && lock.contention.lock().queue.previous() == ReleaseCause::Died;
        if let Some(closed) = inner.locks.remove(&key).filter(|_| died) {
            inner.remember_owner_died(closed);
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
        if !inner
            .locks
            .values()
            .all(|opened| opened.lock.is_of_a_system())
        {
            return Err(EBUSY);
        }
        inner.table = table;
        Ok(())
    }
}

impl Inner {
    fn remember_owner_died(&mut self, closed: Opened) {
        if self.owner_died_count == MAX_OWNER_DIED {
            self.owner_died
                .cursor_front()
                .map(|first| first.remove_current());
            self.owner_died_count -= 1;
        }
        let name = (closed.file.lasting_name(), closed.lock.id);
        let replaced = self
            .owner_died
            .insert(closed.spare_node.into_node(name, ()));
        self.owner_died_count += usize::from(replaced.is_none());
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Every lock that is open by a file and an id, and the global table that such locks follow.

use crate::protocol::Parting;
use crate::shared::{Lock, Table};
use crate::sys::{memory::Global, path::HeldFile};
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode, RBTreeNodeReservation};
use kernel::sync::{new_mutex, Arc, Mutex};

/// Beyond this many closed locks whose last holder died, one is forgotten for each new one.
const MOST_GRAVES: usize = 65_536;

pub(crate) static REGISTRY: Global<Registry> = Global::new();

#[pin_data]
pub(crate) struct Registry {
    #[pin]
    inner: Mutex<Inner>,
}

/// A file's lasting name, and a lock id.
type Grave = ([u64; 2], u32);

/// # Invariants
///
/// - Each of `locks` has at least one descriptor.
/// - `grave_count` is the length of `graves`, and at most `MOST_GRAVES`.
/// - `table` does not change while a lock that follows it is open.
#[derive(Default)]
struct Inner {
    locks: RBTree<(usize, u32), Opened>,
    /// Closed locks whose next holder must be told of a death. They keep no file open.
    graves: RBTree<Grave, ()>,
    grave_count: usize,
    table: Option<Arc<Table>>,
}

struct Opened {
    lock: Arc<Lock>,
    file: HeldFile,
    descriptors: usize,
    /// So that closing needs no memory.
    grave: RBTreeNodeReservation<Grave, ()>,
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
                    opened.lock.make_room(opened.descriptors + 1)?
                }
                _ => return Err(EBUSY),
            }
            opened.descriptors += 1;
            return Ok(opened.lock.clone());
        }
        let lock = of_system.map_or_else(|| Lock::of_file(id, inner.table.clone()), Ok)?;
        lock.make_room(1)?;
        let name = (file.lasting_name(), id);
        let opened = Opened {
            lock: lock.clone(),
            file,
            descriptors: 1,
            grave: RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT)?,
        };
        inner
            .locks
            .insert(RBTreeNode::new(key, opened, GFP_KERNEL_ACCOUNT)?);
        if !lock.is_of_a_system() && inner.graves.remove(&name).is_some() {
            inner.grave_count -= 1;
            lock.contest.lock().queue.release(Parting::Died, |_| ());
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
        let died = !lock.is_of_a_system() && lock.contest.lock().queue.previous() == Parting::Died;
        if let Some(closed) = inner.locks.remove(&key).filter(|_| died) {
            inner.bury(closed);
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
        if !inner.locks.values().all(|it| it.lock.is_of_a_system()) {
            return Err(EBUSY);
        }
        inner.table = table;
        Ok(())
    }
}

impl Inner {
    fn bury(&mut self, closed: Opened) {
        if self.grave_count == MOST_GRAVES {
            self.graves
                .cursor_front()
                .map(|first| first.remove_current());
            self.grave_count -= 1;
        }
        let name = (closed.file.lasting_name(), closed.lock.id);
        let replaced = self.graves.insert(closed.grave.into_node(name, ()));
        self.grave_count += usize::from(replaced.is_none());
    }
}

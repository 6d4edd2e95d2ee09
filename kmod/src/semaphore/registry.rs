// SPDX-License-Identifier: GPL-2.0

//! Opening and closing. A file, a protocol and an id name a lock, which lasts until its last close.

use super::caller;
use crate::partition::{make_room_for_held, partition, Partition};
use crate::protocol::stock::Stock;
use crate::shared::{Semaphore, ADMISSION};
use crate::sys::{cpu, memory::Global, path::HeldFile, plugin};
use crate::thread::{Open, StockDescriptor, Thread};
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode};
use kernel::sync::{new_mutex, Arc, Mutex};

pub(crate) static REGISTRY: Global<Registry> = Global::new();

#[pin_data]
pub(crate) struct Registry {
    #[pin]
    inner: Mutex<Inner>,
}

/// # Invariants
///
/// - `count` is the length of `locks`, each of which has at least one descriptor.
/// - No lock has a serial number above `serials`.
#[derive(Default)]
struct Inner {
    locks: RBTree<(usize, Stock, u32), Opened>,
    count: usize,
    serials: u64,
}

struct Opened {
    semaphore: Arc<Semaphore>,
    _file: HeldFile,
    descriptors: usize,
}

impl Registry {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { inner <- new_mutex!(Inner::default()) })
    }

    pub(crate) fn open_locks(&self) -> usize {
        self.inner.lock().count
    }
}

/// `asked` is the processor that the caller names for the lock, if the protocol has one. The thread
/// must have room for a descriptor.
pub(crate) fn open(
    thread: &Thread,
    file: HeldFile,
    (stock, id): (Stock, u32),
    asked: Result<Option<usize>>,
) -> Result<usize> {
    // A member's bounds, and those of its system's other tasks, allow for no such lock.
    if thread.lock().system().is_some() {
        return Err(EACCES);
    }
    let (namespace, mut inner) = (file.identity(), REGISTRY.inner.lock());
    let key = (namespace, stock, id);
    if let Some(opened) = inner.locks.get_mut(&key) {
        opened.semaphore.make_room(opened.descriptors + 1)?;
        let number = install(thread, &opened.semaphore, namespace, asked)?;
        opened.descriptors += 1;
        return Ok(number);
    }
    if !ADMISSION.is_active() {
        return Err(ENXIO);
    }
    if let Some(cpu) = asked? {
        cpu::is_online(cpu).then_some(()).ok_or(EINVAL)?;
        make_room_for_held(cpu, inner.count + 1)?;
    }
    inner.serials += 1;
    let semaphore = Semaphore::new(id, stock, asked?, inner.serials)?;
    let opened = Opened {
        semaphore: semaphore.clone(),
        _file: file,
        descriptors: 1,
    };
    let node = RBTreeNode::new(key, opened, GFP_KERNEL_ACCOUNT)?;
    let number = install(thread, &semaphore, namespace, asked)?;
    inner.locks.insert(node);
    inner.count += 1;
    Ok(number)
}

fn install(
    thread: &Thread,
    semaphore: &Arc<Semaphore>,
    namespace: usize,
    asked: Result<Option<usize>>,
) -> Result<usize> {
    let mut it = thread.lock();
    let opener = caller(&it).filter(|_| semaphore.stock.has_ceilings());
    if opener.is_none() && semaphore.stock.has_ceilings() {
        return Err(EPERM);
    }
    if asked? != semaphore.cpu {
        return Err(EINVAL);
    }
    let (number, entry) = it.descriptors_mut().vacancy()?;
    *entry = Some(Open::Stock(StockDescriptor {
        semaphore: semaphore.clone(),
        namespace,
    }));
    if let Some(opener) = opener {
        let cpu = semaphore.cpu.unwrap_or(opener.seat.cpu.into());
        {
            let Partition { site, rules, .. } = &mut *partition(it.off(), cpu);
            site.open(rules, &mut semaphore.rules.lock_nested(it.off()), opener);
        }
        drop(it);
        // A higher ceiling can change which holder stands in for a waiter.
        plugin::reconsider(cpu);
    }
    Ok(number)
}

/// The thread must not hold the lock.
pub(crate) fn close(closed: StockDescriptor) {
    let semaphore = &closed.semaphore;
    let key = (closed.namespace, semaphore.stock, semaphore.id);
    let mut inner = REGISTRY.inner.lock();
    let Some(opened) = inner.locks.get_mut(&key) else {
        return;
    };
    opened.descriptors -= 1;
    if opened.descriptors == 0 {
        inner.locks.remove(&key);
        inner.count -= 1;
    }
}

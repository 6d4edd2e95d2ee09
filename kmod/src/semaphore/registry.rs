// SPDX-License-Identifier: GPL-2.0

//! Opening and closing. A file, a protocol and an id name a lock, which lasts until its last close.

use super::caller;
use crate::partition::{partition, reserve_held, Partition};
use crate::protocol::semaphore::Protocol;
use crate::shared::{Semaphore, ADMISSION};
use crate::sys::{cpu, memory::Global, path::HeldFile, plugin};
use crate::thread::{Descriptor, SemaphoreDescriptor, Thread};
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
    locks: RBTree<(usize, Protocol, u32), Opened>,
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

/// `requested` is the processor that the caller names for the lock, if the protocol has one. The
/// thread must have a free descriptor.
pub(crate) fn open(
    thread: &Thread,
    file: HeldFile,
    (protocol, id): (Protocol, u32),
    requested: Result<Option<usize>>,
) -> Result<usize> {
    // A member's bounds, and those of its system's other tasks, allow for no such lock.
    if thread.lock().system().is_some() {
        return Err(EACCES);
    }
    let (namespace, mut inner) = (file.identity(), REGISTRY.inner.lock());
    let key = (namespace, protocol, id);
    if let Some(opened) = inner.locks.get_mut(&key) {
        opened.semaphore.reserve(opened.descriptors + 1)?;
        let number = install(thread, &opened.semaphore, namespace, requested)?;
        opened.descriptors += 1;
        return Ok(number);
    }
    if !ADMISSION.is_active() {
        return Err(ENXIO);
    }
    if let Some(cpu) = requested? {
        cpu::is_online(cpu).then_some(()).ok_or(EINVAL)?;
        reserve_held(cpu, inner.count + 1)?;
    }
    inner.serials += 1;
    let semaphore = Semaphore::new(id, protocol, requested?, inner.serials)?;
    let opened = Opened {
        semaphore: semaphore.clone(),
        _file: file,
        descriptors: 1,
    };
    let node = RBTreeNode::new(key, opened, GFP_KERNEL_ACCOUNT)?;
    let number = install(thread, &semaphore, namespace, requested)?;
    inner.locks.insert(node);
    inner.count += 1;
    Ok(number)
}

fn install(
    thread: &Thread,
    semaphore: &Arc<Semaphore>,
    namespace: usize,
    requested: Result<Option<usize>>,
) -> Result<usize> {
    let mut state = thread.lock();
    let opener = caller(&state).filter(|_| semaphore.protocol.has_ceilings());
    if opener.is_none() && semaphore.protocol.has_ceilings() {
        return Err(EPERM);
    }
    if requested? != semaphore.cpu {
        return Err(EINVAL);
    }
    let (number, entry) = state.descriptors_mut().free_entry()?;
    *entry = Some(Descriptor::Semaphore(SemaphoreDescriptor {
        semaphore: semaphore.clone(),
        namespace,
    }));
    if let Some(opener) = opener {
        let cpu = semaphore.cpu.unwrap_or(opener.location.cpu.into());
        {
            let Partition {
                semaphores,
                processor,
                ..
            } = &mut *partition(state.off(), cpu);
            semaphores.open(
                processor,
                &mut semaphore.state.lock_nested(state.off()),
                opener,
            );
        }
        drop(state);
        // A higher ceiling can change which holder inherits from a waiter.
        plugin::reconsider(cpu);
    }
    Ok(number)
}

/// The thread must not hold the lock.
pub(crate) fn close(closed: SemaphoreDescriptor) {
    let semaphore = &closed.semaphore;
    let key = (closed.namespace, semaphore.protocol, semaphore.id);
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

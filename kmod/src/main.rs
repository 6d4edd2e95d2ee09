// SPDX-License-Identifier: GPL-2.0

//! Partitioned fixed-priority scheduling with FRAP locks, behind LITMUS^RT's interface.
//!
//! Each module below imports only those that follow it in this list:
//!
//! | Module | Job |
//! |---|---|
//! | `abi` | The devices and `/proc`: decode a call, check it, and pass it down |
//! | `plugin` | The scheduling class's hooks: each turns an event of Linux into calls below |
//! | `job` | Jobs, budgets, the watchdog, and which thread is which task |
//! | `semaphore` | LITMUS^RT's own locks, whose waiters sleep |
//! | `lock` | Spin locks: FRAP, MrsP and Hybrid |
//! | `partition` | Each processor's tasks, the pick among them, and migrations between processors |
//! | `thread` | What is kept for each thread |
//! | `shared` | What threads share: locks, systems, and the right to each processor |
//! | `trace` | Buffers of records. It takes plain values, and knows no thread |
//! | `sys` | Wrappers for Linux |
//!
//! Spinlocks nest in this order: Linux's run queue, a thread's state, a processor, a lock's queue.
//! Those of a task's stage are taken under a thread's state, and nothing is taken under them.

mod abi;
mod job;
mod lock;
mod partition;
mod plugin;
mod semaphore;
mod shared;
mod sys;
mod thread;
mod trace;

// Each of these two is also compiled for user space, which uses other parts of it.
#[allow(dead_code, unreachable_pub, unused_imports)]
#[path = "../protocol/src/lib.rs"]
mod protocol;
#[allow(dead_code, unreachable_pub, non_camel_case_types)]
#[allow(clippy::undocumented_unsafe_blocks)]
#[rustfmt::skip]
#[path = "../include/frap.rs"]
mod uapi;

use kernel::prelude::*;
use sys::memory::Installed;

module! {
    type: Frap,
    name: "frap",
    description: "Partitioned fixed-priority scheduling with FRAP spin locks",
    license: "GPL",
}

/// Fields are dropped from the top down, so the entry points go before the state that they use.
struct Frap {
    _files: abi::Files,
    _plugin: sys::plugin::Registration,
    _waiters: Installed<job::sync_release::Waiters>,
    _semaphores: Installed<semaphore::Registry>,
    _registry: Installed<lock::Registry>,
    _partitions: Installed<partition::Partitions>,
    _admission: Installed<shared::Admission>,
    _tracer: Installed<trace::Tracer>,
}

impl kernel::Module for Frap {
    fn init(module: &'static ThisModule) -> Result<Self> {
        const { assert!(sys::cpu::MAX == protocol::MAX_CPUS) };
        // SAFETY: Only the entry points use these values. They are registered last, so a failure
        // here drops them first, and so does the order of the fields when the module unloads.
        unsafe {
            Ok(Self {
                _tracer: trace::TRACER.install(trace::Tracer::new())?,
                _admission: shared::ADMISSION.install(shared::Admission::new())?,
                _partitions: partition::PARTITIONS.install(partition::Partitions::new())?,
                _registry: lock::REGISTRY.install(lock::Registry::new())?,
                _semaphores: semaphore::REGISTRY.install(semaphore::Registry::new())?,
                _waiters: job::sync_release::WAITERS.install(job::sync_release::Waiters::new())?,
                _plugin: sys::plugin::Registration::new::<plugin::Pfp>(module)?,
                _files: abi::Files::new(module)?,
            })
        }
    }
}

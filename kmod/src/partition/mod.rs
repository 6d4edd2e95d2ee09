// SPDX-License-Identifier: GPL-2.0

//! Each processor's real-time threads, and the pick among them and Linux's own tasks.

pub(crate) mod migration;
mod per_cpu;
mod pick;
pub(crate) mod starvation;

pub(crate) use per_cpu::{partition, reserve_held, thread_at, Partitions, PARTITIONS};
pub(crate) use pick::{priority_of, urgency_of, Partition};

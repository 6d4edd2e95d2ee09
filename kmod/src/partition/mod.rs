// SPDX-License-Identifier: GPL-2.0

//! Each processor's real-time threads, and the choice among them and Linux's own tasks.

mod choice;
mod processors;
pub(crate) mod relief;

pub(crate) use choice::{priority_of, urgency_of, Partition};
pub(crate) use processors::{partition, Partitions, PARTITIONS};

// SPDX-License-Identifier: GPL-2.0

//! Each processor's real-time threads, and the choice among them and Linux's own tasks.

mod choice;
mod processors;
pub(crate) mod relief;
pub(crate) mod travel;

pub(crate) use choice::{priority_of, urgency_of, Partition};
pub(crate) use processors::{make_room_for_held, partition, thread_at, Partitions, PARTITIONS};

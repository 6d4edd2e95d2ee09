// SPDX-License-Identifier: GPL-2.0

//! What the module keeps for a thread, from its first call until it exits.

mod control_page;
mod descriptors;
pub(crate) mod events;
mod handle;
mod state;
mod watch;

pub(crate) use descriptors::{Descriptor, Descriptors, Open, StockDescriptor};
pub(crate) use handle::{Handlers, Locked, Thread};
pub(crate) use state::{Ending, Engagement, LockName, Part, Seat, Start, Suspension};
pub(crate) use watch::Offence;

// SPDX-License-Identifier: GPL-2.0

//! What the module keeps for a thread, from its first call until it exits.

mod control_page;
mod descriptors;
pub(crate) mod events;
mod state;
mod watch;

pub(crate) use descriptors::Engagement;
pub(crate) use state::{Ending, Handlers, Seat, Start, State, Thread};
pub(crate) use watch::Watch;

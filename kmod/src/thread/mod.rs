// SPDX-License-Identifier: GPL-2.0

//! What the module keeps for a thread, from its first call until it exits.

mod control_page;
mod descriptors;
pub(crate) mod events;
mod handle;
mod job_state;
mod lock_use;
mod member;
mod np_section;
mod placement;
mod state;

pub(crate) use descriptors::{Descriptor, Descriptors, SemaphoreDescriptor, SpinDescriptor};
pub(crate) use handle::{Handlers, Locked, Thread};
pub(crate) use job_state::{Boundary, Completion, JobState, JobWait, Suspension, SyncRelease};
pub(crate) use lock_use::{Hold, LockName};
pub(crate) use member::{Binding, Member};
pub(crate) use placement::{Location, Placement};
pub(crate) use state::Violation;

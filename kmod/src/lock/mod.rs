// SPDX-License-Identifier: GPL-2.0

//! Taking, waiting for and freeing spin locks.

pub(crate) mod adoption;
mod descriptors;
mod handoff;
mod holder;
pub(crate) mod persistent;
mod registry;
mod spin;

pub(crate) use descriptors::{close, open};
pub(crate) use holder::{holder_resumes, holder_suspends, release, AfterUnlock};
pub(crate) use registry::{Registry, REGISTRY};
pub(crate) use spin::{cancel, lock, try_lock, unlock, withdraw};

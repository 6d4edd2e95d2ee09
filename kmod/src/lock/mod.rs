// SPDX-License-Identifier: GPL-2.0

//! Taking, waiting for and freeing locks.

mod descriptors;
mod registry;
mod spin;

pub(crate) use descriptors::{close, open};
pub(crate) use registry::{Registry, REGISTRY};
pub(crate) use spin::{cancel, give_up, lock, release, strand, unlock, Sequel};

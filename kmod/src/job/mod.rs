// SPDX-License-Identifier: GPL-2.0

//! Jobs, budgets and the watchdog, and which thread is which task of its system.

pub(crate) mod binding;
pub(crate) mod budget;
pub(crate) mod completion;
pub(crate) mod dying;
pub(crate) mod np_section;
pub(crate) mod pipeline;
pub(crate) mod sequence;
mod sleep;
pub(crate) mod sporadic;
pub(crate) mod supervisor;
pub(crate) mod sync_release;
pub(crate) mod watchdog;

// SPDX-License-Identifier: GPL-2.0

//! Jobs, budgets and the watchdog, and the roles that threads play in their systems.

pub(crate) mod budget;
pub(crate) mod role;
pub(crate) mod sequence;
pub(crate) mod stretch;
pub(crate) mod together;
pub(crate) mod waiting;
pub(crate) mod watchdog;

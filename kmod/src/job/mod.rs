// SPDX-License-Identifier: GPL-2.0

//! Jobs, budgets and the watchdog.

mod sequence;
pub(crate) mod together;
pub(crate) mod watchdog;

pub(crate) use sequence::*;

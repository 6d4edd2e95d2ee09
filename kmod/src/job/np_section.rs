// SPDX-License-Identifier: GPL-2.0

//! Records the non-preemptive sections that a traced thread does not record itself.
//!
//! A program for LITMUS^RT marks them only in its control page. A tick that finds it in one asks it
//! to yield at the end, so the journal gets the part of the section from that tick on.

use crate::thread::{events, Locked};
use crate::uapi;

pub(crate) fn on_tick(it: &mut Locked<'_>) {
    let (page, traced) = (&it.thread.page, it.is_traced());
    if traced && !page.section_is_known() && page.defer() && !it.np_section().is_recorded() {
        it.np_section_mut().set_recorded(true);
        events::journal(it, uapi::FRAP_EVENT_PREEMPT_DISABLE, 0);
    }
}

pub(crate) fn on_yield(it: &mut Locked<'_>) {
    if it.np_section().is_recorded() && !it.thread.page.in_section() {
        end(it);
    }
}

/// A sleep lets every other task in, so the thread no longer owes them a yield.
#[inline(always)]
pub(crate) fn on_block(it: &mut Locked<'_>) {
    if it.np_section().is_recorded() {
        end(it);
    }
    if it.thread.page.in_section() && it.job().pending_completion().is_none() {
        it.thread.page.clear_pending();
    }
}

#[cold]
fn end(it: &mut Locked<'_>) {
    it.np_section_mut().set_recorded(false);
    events::journal(it, uapi::FRAP_EVENT_PREEMPT_ENABLE, 0);
}

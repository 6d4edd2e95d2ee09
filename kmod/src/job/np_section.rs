// SPDX-License-Identifier: GPL-2.0

//! Records the non-preemptive sections that a traced thread does not record itself.
//!
//! A program for LITMUS^RT marks them only in its control page. A tick that finds it in one asks it
//! to yield at the end, so the journal gets the part of the section from that tick on.

use crate::thread::{events, Locked};
use crate::uapi;

pub(crate) fn on_tick(state: &mut Locked<'_>) {
    let (page, traced) = (&state.thread.page, state.is_traced());
    if traced
        && !page.section_is_known()
        && page.delay_preemption()
        && !state.np_section().is_recorded()
    {
        state.np_section_mut().set_recorded(true);
        events::journal(state, uapi::FRAP_EVENT_PREEMPT_DISABLE, 0);
    }
}

pub(crate) fn on_yield(state: &mut Locked<'_>) {
    if state.np_section().is_recorded() && !state.thread.page.in_section() {
        end(state);
    }
}

/// A sleep lets every other task in, so the thread no longer owes them a yield.
#[inline(always)]
pub(crate) fn on_block(state: &mut Locked<'_>) {
    if state.np_section().is_recorded() {
        end(state);
    }
    if state.thread.page.in_section() && state.job().pending_completion().is_none() {
        state.thread.page.clear_pending();
    }
}

#[cold]
fn end(state: &mut Locked<'_>) {
    state.np_section_mut().set_recorded(false);
    events::journal(state, uapi::FRAP_EVENT_PREEMPT_ENABLE, 0);
}

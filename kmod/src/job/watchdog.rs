// SPDX-License-Identifier: GPL-2.0

//! Kills a thread that stays too long in a critical or non-preemptive section.
//!
//! Running is counted by the tick and sleeping by a timer, so lock and unlock set no timer. Two kinds
//! of time are not the holder's doing, and do not count: that for which a debugger or job control has
//! stopped it, and that for which the holder of a local lock is preempted.

use crate::sys::plugin::{self, Block};
use crate::sys::{cpu, task};
use crate::thread::{events, Hold, Locked, Thread, Violation};
use crate::uapi;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::{prelude::*, str::BStr};

/// 0 turns the watchdog off.
pub(crate) static LIMIT_MS: AtomicU32 = AtomicU32::new(1000);
pub(crate) static KILLS: AtomicU64 = AtomicU64::new(0);
/// How often a holder slept, which the analysis does not allow for.
pub(crate) static HOLDER_SLEEPS: AtomicU64 = AtomicU64::new(0);

fn limit_ns(state: &Locked<'_>) -> u64 {
    match LIMIT_MS.load(Relaxed) {
        0 => u64::MAX,
        limit => state.limits().watchdog.max(u64::from(limit) * 1_000_000),
    }
}

/// How long the thread is known to have held its lock.
fn held_ns(state: &Locked<'_>) -> u64 {
    state.hold().map_or(0, Hold::counted_ns)
}

pub(crate) fn on_tick(state: &mut Locked<'_>) {
    let (thread, limit) = (state.thread, limit_ns(state));
    if let Some(hold) = state.hold_mut() {
        hold.count(cpu::tick_length());
    }
    if thread.page.in_section() {
        state.np_section_mut().count(cpu::tick_length());
    } else {
        state.np_section_mut().reset_count();
    }
    let in_section_ns = state.np_section().counted_ns();
    // Ticks may have met many short sections. If so, the thread will yield when asked.
    if in_section_ns > limit / 2 {
        thread.page.delay_preemption();
    }
    // The first tick counted may have come at once.
    let longest = held_ns(state).max(in_section_ns);
    if longest.saturating_sub(cpu::tick_length()) >= limit {
        thread.watchdog_timer.start(0);
    }
}

pub(crate) fn on_yield(state: &mut Locked<'_>) {
    if !state.thread.page.in_section() {
        state.np_section_mut().reset_count();
    }
}

#[inline(always)]
pub(crate) fn on_block(state: &mut Locked<'_>, why: Block) {
    state.np_section_mut().reset_count();
    if state.is_holding() {
        HOLDER_SLEEPS.fetch_add(1, Relaxed);
        if why != Block::Stop {
            time_suspension(state);
        }
    }
}

#[inline(always)]
pub(crate) fn on_wake(state: &mut Locked<'_>) {
    if let Some(hold) = state.hold_mut().filter(|hold| hold.is_suspended()) {
        hold.resume(cpu::now());
        state.thread.watchdog_timer.stop();
    }
}

pub(crate) fn on_leave(state: &mut Locked<'_>) {
    state.np_section_mut().reset_count();
    if state.hold().is_some_and(|hold| !hold.is_suspended()) {
        time_suspension(state);
    }
}

/// No tick finds a holder that sleeps or is outside the policy, so the timer counts for it.
fn time_suspension(state: &mut Locked<'_>) {
    let now = cpu::now();
    if let Some(hold) = state.hold_mut() {
        hold.suspend(now);
    }
    let mut left = limit_ns(state).saturating_sub(held_ns(state));
    if !state.is_real_time() {
        // No hook tells of a stop outside the policy, so the timer looks for one now and then.
        left = left.min(limit_ns(state) / 16);
    }
    state.thread.watchdog_timer.start(now.saturating_add(left));
}

pub(crate) fn on_timer(thread: &Thread) {
    let mut state = thread.lock();
    let limit = limit_ns(&state);
    if let Some(hold) = state.hold_mut().filter(|_| !task::is_stopped(&thread.task)) {
        hold.count_suspension(cpu::now());
    }
    let violation = if held_ns(&state) >= limit {
        Some(Violation::HeldLock)
    } else if state.np_section().counted_ns() >= limit {
        Some(Violation::StayedNonPreemptive)
    } else {
        // The limit may have been raised since the timer was set.
        None
    };
    if let Some(violation) = violation {
        state.request_kill(violation, limit);
        events::journal(&state, uapi::FRAP_EVENT_KILLED, limit);
    }
    if state.hold().is_some_and(Hold::is_suspended) {
        time_suspension(&mut state);
    }
    drop(state);
    if violation.is_some() {
        // A real-time kernel cannot send a signal from here. A thread that runs may be keeping every
        // worker off its processor, and one that sleeps never returns to user mode, so both are asked.
        plugin::call_on_user_return(&thread.task);
        thread.kill_work.queue();
    }
}

/// Kills the thread, if the watchdog has decided to. It keeps its lock until it dies, since a call
/// that it is in could still write the protected data.
pub(crate) fn kill_if_pending(thread: &Thread) {
    let Some((violation, limit)) = thread.lock().take_pending_kill() else {
        return;
    };
    let violation = match violation {
        Violation::HeldLock => "held a lock",
        Violation::StayedNonPreemptive => "stayed non-preemptive",
    };
    KILLS.fetch_add(1, Relaxed);
    let name = task::name(&thread.task);
    let name = BStr::from_bytes(name.split(|&byte| byte == 0).next().unwrap_or(&[]));
    pr_notice!(
        "watchdog: killed {name} (thread {}), which {violation} for {} ms\n",
        thread.task.pid(),
        limit / 1_000_000
    );
    task::kill(&thread.task);
}

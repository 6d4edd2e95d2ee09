// SPDX-License-Identifier: GPL-2.0

//! Kills a thread that stays too long in a critical or non-preemptive section.
//!
//! Running is counted by the tick and sleeping by a timer, so lock and unlock set no timer. Two kinds
//! of time are not the holder's doing, and do not count: that for which a debugger or job control has
//! stopped it, and that for which the holder of a local lock is preempted.

use crate::sys::plugin::{self, Block};
use crate::sys::{cpu, task};
use crate::thread::{events, Hold, Locked, Offence, Thread};
use crate::uapi;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::{prelude::*, str::BStr};

/// 0 turns the watchdog off.
pub(crate) static LIMIT_MS: AtomicU32 = AtomicU32::new(1000);
pub(crate) static KILLS: AtomicU64 = AtomicU64::new(0);
/// How often a holder slept, which the analysis does not allow for.
pub(crate) static HOLDER_SLEEPS: AtomicU64 = AtomicU64::new(0);

fn limit_ns(it: &Locked<'_>) -> u64 {
    match LIMIT_MS.load(Relaxed) {
        0 => u64::MAX,
        limit => it.limits().watchdog.max(u64::from(limit) * 1_000_000),
    }
}

/// How long the thread is known to have held its lock.
fn held_ns(it: &Locked<'_>) -> u64 {
    it.hold().map_or(0, Hold::counted_ns)
}

pub(crate) fn on_tick(it: &mut Locked<'_>) {
    let (thread, limit) = (it.thread, limit_ns(it));
    if let Some(hold) = it.hold_mut() {
        hold.count(cpu::tick_length());
    }
    if thread.page.in_section() {
        it.np_section_mut().count(cpu::tick_length());
    } else {
        it.np_section_mut().reset_count();
    }
    let in_section_ns = it.np_section().counted_ns();
    // Ticks may have met many short sections. If so, the thread will yield when asked.
    if in_section_ns > limit / 2 {
        thread.page.defer();
    }
    // The first tick counted may have come at once.
    let longest = held_ns(it).max(in_section_ns);
    if longest.saturating_sub(cpu::tick_length()) >= limit {
        thread.watchdog_timer.start(0);
    }
}

pub(crate) fn on_yield(it: &mut Locked<'_>) {
    if !it.thread.page.in_section() {
        it.np_section_mut().reset_count();
    }
}

#[inline(always)]
pub(crate) fn on_block(it: &mut Locked<'_>, why: Block) {
    it.np_section_mut().reset_count();
    if it.is_holding() {
        HOLDER_SLEEPS.fetch_add(1, Relaxed);
        if why != Block::Stop {
            time_suspension(it);
        }
    }
}

#[inline(always)]
pub(crate) fn on_wake(it: &mut Locked<'_>) {
    if let Some(hold) = it.hold_mut().filter(|hold| hold.is_suspended()) {
        hold.resume(cpu::now());
        it.thread.watchdog_timer.stop();
    }
}

pub(crate) fn on_leave(it: &mut Locked<'_>) {
    it.np_section_mut().reset_count();
    if it.hold().is_some_and(|hold| !hold.is_suspended()) {
        time_suspension(it);
    }
}

/// No tick finds a holder that sleeps or is outside the policy, so the timer counts for it.
fn time_suspension(it: &mut Locked<'_>) {
    let now = cpu::now();
    if let Some(hold) = it.hold_mut() {
        hold.suspend(now);
    }
    let mut left = limit_ns(it).saturating_sub(held_ns(it));
    if !it.is_real_time() {
        // No hook tells of a stop outside the policy, so the timer looks for one now and then.
        left = left.min(limit_ns(it) / 16);
    }
    it.thread.watchdog_timer.start(now.saturating_add(left));
}

pub(crate) fn on_timer(thread: &Thread) {
    let mut it = thread.lock();
    let limit = limit_ns(&it);
    if let Some(hold) = it.hold_mut().filter(|_| !task::is_stopped(&thread.task)) {
        hold.count_suspension(cpu::now());
    }
    let offence = if held_ns(&it) >= limit {
        Some(Offence::HeldLock)
    } else if it.np_section().counted_ns() >= limit {
        Some(Offence::StayedNonPreemptive)
    } else {
        // The limit may have been raised since the timer was set.
        None
    };
    if let Some(offence) = offence {
        it.request_kill(offence, limit);
        events::journal(&it, uapi::FRAP_EVENT_KILLED, limit);
    }
    if it.hold().is_some_and(Hold::is_suspended) {
        time_suspension(&mut it);
    }
    drop(it);
    if offence.is_some() {
        // A real-time kernel cannot send a signal from here. A thread that runs may be keeping every
        // worker off its processor, and one that sleeps never returns to user mode, so both are asked.
        plugin::call_on_user_return(&thread.task);
        thread.sentence.queue();
    }
}

/// Kills the thread, if it has been sentenced. It keeps its lock until it dies, since a call that it
/// is in could still write the protected data.
pub(crate) fn carry_out_sentence(thread: &Thread) {
    let Some((offence, limit)) = thread.lock().take_pending_kill() else {
        return;
    };
    let offence = match offence {
        Offence::HeldLock => "held a lock",
        Offence::StayedNonPreemptive => "stayed non-preemptive",
    };
    KILLS.fetch_add(1, Relaxed);
    let name = task::name(&thread.task);
    let name = BStr::from_bytes(name.split(|&byte| byte == 0).next().unwrap_or(&[]));
    pr_notice!(
        "watchdog: killed {name} (thread {}), which {offence} for {} ms\n",
        thread.task.pid(),
        limit / 1_000_000
    );
    task::kill(&thread.task);
}

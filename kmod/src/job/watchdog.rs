// SPDX-License-Identifier: GPL-2.0

//! Kills a thread that stays too long in a critical or non-preemptive section.
//!
//! Running is counted by the tick and sleeping by a timer, so lock and unlock set no timer. Time
//! for which the holder of a local lock is preempted does not count: it is not the holder's doing.

use crate::sys::{cpu, task};
use crate::thread::{State, Thread, Watch};
use crate::{lock, protocol::Parting};
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::{prelude::*, str::BStr};

/// 0 turns the watchdog off.
pub(crate) static LIMIT_MS: AtomicU32 = AtomicU32::new(1000);
pub(crate) static KILLS: AtomicU64 = AtomicU64::new(0);
/// How often a holder slept, which the analysis does not allow for.
pub(crate) static HOLDER_SLEEPS: AtomicU64 = AtomicU64::new(0);

fn limit_ns() -> u64 {
    match LIMIT_MS.load(Relaxed) {
        0 => u64::MAX,
        limit => u64::from(limit) * 1_000_000,
    }
}

pub(crate) fn on_tick(thread: &Thread, state: &mut State) {
    let watch = &mut state.watch;
    if state.locks.is_holding() {
        watch.held_ns += cpu::tick_length();
    }
    watch.in_section_ns = match thread.page.in_section() {
        true => watch.in_section_ns + cpu::tick_length(),
        false => 0,
    };
    // Ticks may have met many short sections. If so, the thread will yield when asked.
    if watch.in_section_ns > limit_ns() / 2 {
        thread.page.defer();
    }
    // The first tick counted may have come at once.
    let longest = watch.held_ns.max(watch.in_section_ns);
    if longest.saturating_sub(cpu::tick_length()) >= limit_ns() {
        thread.watchdog_timer.start(0);
    }
}

pub(crate) fn on_yield(thread: &Thread, state: &mut State) {
    if !thread.page.in_section() {
        state.watch.in_section_ns = 0;
    }
}

pub(crate) fn on_block(thread: &Thread, state: &mut State) {
    state.watch.in_section_ns = 0;
    if state.locks.is_holding() {
        HOLDER_SLEEPS.fetch_add(1, Relaxed);
        watch_from_afar(thread, &mut state.watch);
    }
}

pub(crate) fn on_wake(thread: &Thread, state: &mut State) {
    if state.watch.away_since.is_some() {
        state.watch.held_ns = state.watch.held_ns(cpu::now());
        state.watch.away_since = None;
        thread.watchdog_timer.stop();
    }
}

pub(crate) fn on_leave(thread: &Thread, state: &mut State) {
    state.watch.in_section_ns = 0;
    if state.locks.is_holding() && state.watch.away_since.is_none() {
        watch_from_afar(thread, &mut state.watch);
    }
}

fn watch_from_afar(thread: &Thread, watch: &mut Watch) {
    let now = cpu::now();
    watch.away_since = Some(now);
    let left = limit_ns().saturating_sub(watch.held_ns);
    thread.watchdog_timer.start(now.saturating_add(left));
}

pub(crate) fn on_timer(thread: &Thread) {
    let mut state = thread.state.lock();
    let (watch, now) = (&mut state.watch, cpu::now());
    watch.held_ns = watch.held_ns(now);
    watch.away_since = watch.away_since.and(Some(now));
    let offence = if watch.held_ns >= limit_ns() {
        "held a lock"
    } else if watch.in_section_ns >= limit_ns() {
        "stayed non-preemptive"
    } else {
        // The limit may have been raised since the timer was set.
        if watch.away_since.is_some() {
            watch_from_afar(thread, watch);
        }
        return;
    };
    // If it takes long to die, the next report is a whole limit away.
    (watch.held_ns, watch.in_section_ns) = (0, 0);
    drop(state);
    KILLS.fetch_add(1, Relaxed);
    let doomed = task::kill(&thread.task);

    // Still asleep, it is in a wait that no signal ends, perhaps for a task that spinners starve.
    // It will never run in user mode again, so its lock can go now.
    let mut state = thread.state.lock();
    if doomed && state.seat.is_some() && state.watch.away_since.is_some() {
        let _ = lock::release(thread, &mut state, Parting::Died);
    }
    drop(state);

    let name = task::name(&thread.task);
    let name = BStr::from_bytes(name.split(|&byte| byte == 0).next().unwrap_or(&[]));
    pr_notice!(
        "watchdog: killed {name} (thread {}), which {offence} for {} ms\n",
        thread.task.pid(),
        LIMIT_MS.load(Relaxed)
    );
}

// SPDX-License-Identifier: GPL-2.0

//! Kills a thread that stays too long in a critical or non-preemptive section.
//!
//! Running is counted by the tick and sleeping by a timer, so lock and unlock set no timer. Two kinds
//! of time are not the holder's doing, and do not count: that for which a debugger or job control has
//! stopped it, and that for which the holder of a local lock is preempted.

use crate::sys::plugin::{self, Block};
use crate::sys::{cpu, task};
use crate::thread::{events, Locked, Offence, Thread};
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

pub(crate) fn on_tick(it: &mut Locked<'_>) {
    let (thread, limit, holding) = (it.thread, limit_ns(it), it.is_holding());
    let watch = &mut it.watch;
    if holding {
        watch.held_ns += cpu::tick_length();
    }
    watch.in_section_ns = match thread.page.in_section() {
        true => watch.in_section_ns + cpu::tick_length(),
        false => 0,
    };
    // Ticks may have met many short sections. If so, the thread will yield when asked.
    if watch.in_section_ns > limit / 2 {
        thread.page.defer();
    }
    // The first tick counted may have come at once.
    let longest = watch.held_ns.max(watch.in_section_ns);
    if longest.saturating_sub(cpu::tick_length()) >= limit {
        thread.watchdog_timer.start(0);
    }
}

pub(crate) fn on_yield(it: &mut Locked<'_>) {
    if !it.thread.page.in_section() {
        it.watch.in_section_ns = 0;
    }
}

#[inline(always)]
pub(crate) fn on_block(it: &mut Locked<'_>, why: Block) {
    it.watch.in_section_ns = 0;
    if it.is_holding() {
        HOLDER_SLEEPS.fetch_add(1, Relaxed);
        if why != Block::Stop {
            watch_from_afar(it);
        }
    }
}

#[inline(always)]
pub(crate) fn on_wake(it: &mut Locked<'_>) {
    if it.watch.away_since.is_some() {
        it.watch.held_ns = it.watch.held_ns(cpu::now());
        it.watch.away_since = None;
        it.thread.watchdog_timer.stop();
    }
}

pub(crate) fn on_leave(it: &mut Locked<'_>) {
    it.watch.in_section_ns = 0;
    if it.is_holding() && it.watch.away_since.is_none() {
        watch_from_afar(it);
    }
}

fn watch_from_afar(it: &mut Locked<'_>) {
    let now = cpu::now();
    it.watch.away_since = Some(now);
    let mut left = limit_ns(it).saturating_sub(it.watch.held_ns);
    if it.seat.is_none() {
        // No hook tells of a stop outside the policy, so the timer looks for one now and then.
        left = left.min(limit_ns(it) / 16);
    }
    it.thread.watchdog_timer.start(now.saturating_add(left));
}

pub(crate) fn on_timer(thread: &Thread) {
    let mut it = thread.lock();
    let limit = limit_ns(&it);
    if !task::is_stopped(&thread.task) {
        it.watch.held_ns = it.watch.held_ns(cpu::now());
    }
    let offence = match &it.watch {
        watch if watch.held_ns >= limit => Some(Offence::HeldLock),
        watch if watch.in_section_ns >= limit => Some(Offence::StayedNonPreemptive),
        // The limit may have been raised since the timer was set.
        _ => None,
    };
    if let Some(offence) = offence {
        // If it takes long to die, the next report is a whole limit away.
        (it.watch.held_ns, it.watch.in_section_ns) = (0, 0);
        it.watch.sentence = Some((offence, limit));
        events::journal(&it, uapi::FRAP_EVENT_KILLED, limit);
    }
    if it.watch.away_since.is_some() {
        watch_from_afar(&mut it);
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
    let Some((offence, limit)) = thread.lock().watch.sentence.take() else {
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

// SPDX-License-Identifier: GPL-2.0

//! Feather-Trace overhead records.

use super::streams::{enabled, write, Stream};
use crate::protocol::MAX_CPUS;
use crate::sys::cpu::{self, CacheLine};
use crate::sys::{task, user};
use crate::uapi::{self, litmus_overhead_record as Record};
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use kernel::{bindings, prelude::*, task::Task};

/// Interrupts since the processor's last record.
static INTERRUPTS: [CacheLine<AtomicU32>; MAX_CPUS] =
    [const { CacheLine(AtomicU32::new(0)) }; MAX_CPUS];

static HAS_READY_TASK: [CacheLine<AtomicBool>; MAX_CPUS] =
    [const { CacheLine(AtomicBool::new(false)) }; MAX_CPUS];

/// Notes whether a processor has a real-time task that is ready.
pub(crate) fn note_ready(cpu: usize, any: bool) {
    HAS_READY_TASK[cpu].0.store(any, Relaxed);
}

pub(crate) fn count_interrupt() {
    if let Some(count) = INTERRUPTS.get(cpu::current()) {
        count.0.fetch_add(1, Relaxed);
    }
}

fn kind_of(task: &Task) -> u32 {
    if task::is_real_time(task) {
        uapi::LITMUS_RECORD_REAL_TIME
    } else {
        0
    }
}

fn record(event: u32, tid: i32, kind: u32, stamp: u64) -> Record {
    let stamp = stamp & ((1 << uapi::LITMUS_STAMP_BITS) - 1);
    Record {
        stamp_and_tid: u64::from(tid as u16) << uapi::LITMUS_STAMP_BITS | stamp,
        event: event as u8,
        flags: kind as u8,
        ..Record::default()
    }
}

/// Adds to this processor's stream, filling in the sequence, processor and interrupt fields.
fn add(make: impl FnOnce() -> Record) {
    write::<2>(Stream::Overheads, None, |cpu, sequence| {
        let mut record = make();
        (record.sequence, record.cpu) = (sequence, cpu as u8);
        let interrupts = INTERRUPTS[cpu].0.swap(0, Relaxed);
        if interrupts > 0 {
            let count = interrupts << uapi::LITMUS_RECORD_INTERRUPTS_SHIFT;
            record.flags |= (uapi::LITMUS_RECORD_INTERRUPTED | count) as u8;
        }
        user::words(&record)
    });
}

#[cold]
fn add_now(event: u32, task: &Task, kind: Option<u32>) {
    let kind = kind.unwrap_or_else(|| kind_of(task));
    add(|| record(event, task.pid(), kind, cpu::cycles()));
}

/// Adds a record that user space wrote.
pub(crate) fn insert(mut record: Record) {
    record.flags &= uapi::LITMUS_RECORD_KIND_MASK as u8;
    add(|| record);
}

/// Stamps an event of the current thread.
#[inline(always)]
pub(crate) fn stamp(event: u32) {
    if enabled(event) {
        add_now(event, current!(), None);
    }
}

/// Stamps work that is done for a real-time thread, whichever thread is current.
#[inline(always)]
pub(crate) fn stamp_real_time(event: u32) {
    if enabled(event) {
        add_now(event, current!(), Some(uapi::LITMUS_RECORD_REAL_TIME));
    }
}

/// A job that was due at this time is being released.
#[inline(always)]
pub(crate) fn release_latency(due: u64) {
    if enabled(uapi::LITMUS_TS_RELEASE_LATENCY) {
        add_latency(due);
    }
}

#[cold]
fn add_latency(due: u64) {
    // A timer on another clock than the monotonic one gives a time that is far off.
    if let Some(late) = cpu::now().checked_sub(due) {
        let event = uapi::LITMUS_TS_RELEASE_LATENCY;
        add(|| record(event, 0, uapi::LITMUS_RECORD_REAL_TIME, late));
    }
}

/// A sleep timer that was set for `due` is about to wake a real-time thread.
pub(crate) fn sleep_timer(due: u64) {
    stamp_real_time(uapi::LITMUS_TS_RELEASE);
    release_latency(due);
}

/// `start` gives the cycle count that the caller noted, if it did, and whether an interrupt has come
/// since.
#[inline(always)]
pub(crate) fn call_entered(start: impl FnOnce() -> Option<(u64, bool)>) {
    if enabled(uapi::LITMUS_TS_SYSCALL_IN) {
        time_entry(cpu::cycles(), start(), current!());
    }
}

#[cold]
fn time_entry(now: u64, start: Option<(u64, bool)>, task: &Task) {
    let event = uapi::LITMUS_TS_SYSCALL_IN;
    if let Some((start, interrupted)) = start {
        let kind = kind_of(task);
        let mark = u32::from(interrupted) * uapi::LITMUS_RECORD_INTERRUPTED;
        add(|| record(event, task.pid(), kind, start));
        add(|| record(event + 1, task.pid(), kind | mark, now));
    }
}

#[inline(always)]
pub(crate) fn call_leaving() {
    stamp(uapi::LITMUS_TS_SYSCALL_OUT);
}

/// Both ends of a reschedule interrupt go to the receiver's stream.
fn message(event: u32, task: &Task) {
    if enabled(event) {
        write::<2>(Stream::Messages, Some(task::cpu(task)), |cpu, sequence| {
            // The interrupt is for a real-time task even if it goes from one other task to another.
            let kind =
                u32::from(HAS_READY_TASK[cpu].0.load(Relaxed)) * uapi::LITMUS_RECORD_REAL_TIME;
            user::words(&Record {
                sequence,
                cpu: cpu as u8,
                ..record(event, current!().pid(), kind, cpu::cycles())
            })
        });
    }
}

pub(crate) fn probe(point: bindings::sched_probe, task: &Task) {
    use bindings::*;
    use uapi::*;
    let stamp_task = |event, kind| {
        if enabled(event) {
            add_now(event, task, kind);
        }
    };
    #[allow(non_upper_case_globals)]
    match point {
        sched_probe_SCHED_PROBE_PICKING => {
            stamp_task(LITMUS_TS_SCHED, Some(LITMUS_RECORD_UNKNOWN_KIND));
        }
        sched_probe_SCHED_PROBE_PICKED => stamp_task(LITMUS_TS_SCHED + 1, None),
        sched_probe_SCHED_PROBE_SWITCHING => stamp_task(LITMUS_TS_CXS, None),
        sched_probe_SCHED_PROBE_SWITCHED => {
            stamp_task(LITMUS_TS_CXS + 1, None);
            stamp_task(LITMUS_TS_SCHED2, None);
        }
        sched_probe_SCHED_PROBE_FINISHED => stamp_task(LITMUS_TS_SCHED2 + 1, None),
        sched_probe_SCHED_PROBE_TICKING => stamp_task(LITMUS_TS_TICK, None),
        sched_probe_SCHED_PROBE_TICKED => stamp_task(LITMUS_TS_TICK + 1, None),
        sched_probe_SCHED_PROBE_WOKEN => stamp_real_time(LITMUS_TS_RELEASE + 1),
        sched_probe_SCHED_PROBE_MOVING => stamp_real_time(FRAP_TS_MIGRATE),
        sched_probe_SCHED_PROBE_MOVED => stamp_real_time(FRAP_TS_MIGRATE + 1),
        sched_probe_SCHED_PROBE_IPI_SENT => message(LITMUS_TS_SEND_RESCHED, task),
        sched_probe_SCHED_PROBE_IPI_RECEIVED => message(LITMUS_TS_SEND_RESCHED + 1, task),
        _ => {}
    }
}

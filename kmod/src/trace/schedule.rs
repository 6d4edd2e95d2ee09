// SPDX-License-Identifier: GPL-2.0

//! LITMUS^RT's schedule records, and the checker's events.

use super::streams::{enabled, write, Stream};
use crate::sys::{cpu, user};
use crate::uapi::*;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Orders events across processors. Lock events take their number under the lock's queue.
static SEQUENCE: AtomicU64 = AtomicU64::new(0);

#[inline(always)]
pub(crate) fn events_are_enabled() -> bool {
    enabled(FRAP_ID_EVENTS)
}

/// Adds the event that `make` gives, with its number and time, if events are enabled.
#[inline(always)]
pub(crate) fn event(make: impl FnOnce() -> frap_event) {
    if events_are_enabled() {
        add_event(make());
    }
}

#[cold]
fn add_event(event: frap_event) {
    write::<5>(Stream::Events, None, |_, _| {
        user::words(&frap_event {
            sequence: SEQUENCE.fetch_add(1, Relaxed),
            time: cpu::now(),
            ..event
        })
    });
}

/// A kind of schedule record: the id that enables it, and its type.
#[derive(Clone, Copy)]
pub(crate) struct RecordKind(
    pub(crate) litmus_schedule_id,
    pub(crate) litmus_schedule_type,
);

impl RecordKind {
    #[inline(always)]
    pub(crate) fn is_enabled(self) -> bool {
        enabled(self.0)
    }

    /// `payload` is given the time.
    #[cold]
    pub(crate) fn add(self, tid: i32, job: u32, payload: impl FnOnce(u64) -> [u64; 2]) {
        if self.is_enabled() {
            write::<3>(Stream::Schedule, None, |cpu, _| {
                user::words(&litmus_schedule_record {
                    record_type: self.1 as u8,
                    cpu: cpu as u8,
                    tid: tid as u16,
                    job,
                    payload: payload(cpu::now()),
                })
            });
        }
    }
}

pub(crate) fn system_release(start: u64) {
    RecordKind(LITMUS_ID_SYS_RELEASE, LITMUS_ST_SYS_RELEASE).add(0, 0, |now| [now, start]);
}

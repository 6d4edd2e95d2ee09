// SPDX-License-Identifier: GPL-2.0

//! LITMUS^RT's schedule records.

use super::streams::{enabled, write, Stream};
use crate::sys::{cpu, user};
use crate::uapi::*;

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

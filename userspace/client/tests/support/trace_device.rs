//! LITMUS^RT's trace devices, used as feather-trace-tools uses them.

use super::os;
use frap_uapi::bindings::*;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

pub const SCHEDULE_IDS: RangeInclusive<u32> = LITMUS_ID_NAME..=LITMUS_ID_SPORADIC_COMPLETION;

/// An ioctl on a trace device.
pub fn control(device: &File, command: u32, argument: u64) -> io::Result<i32> {
    // SAFETY: Tests pass numbers, or their own variables.
    os(unsafe { libc::ioctl(device.as_raw_fd(), command as _, argument) })
}

/// One processor's `sched_trace` device.
pub struct ScheduleTrace(File);

impl ScheduleTrace {
    pub fn open(cpu: usize) -> Self {
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_NONBLOCK);
        Self(
            options
                .open(format!("/dev/litmus/sched_trace{cpu}"))
                .unwrap(),
        )
    }

    /// Turns every kind of record on, for all processors.
    pub fn enable(&self) {
        for id in SCHEDULE_IDS {
            control(&self.0, LITMUS_TRACE_ENABLE, id.into()).unwrap();
        }
    }

    /// What the kernel has buffered.
    pub fn drain(&self) -> Vec<litmus_schedule_record> {
        const SIZE: usize = size_of::<litmus_schedule_record>();
        let (mut records, mut chunk) = (Vec::new(), [0; 64 * SIZE]);
        loop {
            let length = match (&self.0).read(&mut chunk) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
                read => read.unwrap(),
            };
            if length == 0 {
                return records;
            }
            for bytes in chunk[..length].chunks_exact(SIZE) {
                // SAFETY: A record holds only integers, and `bytes` has its size.
                records.push(unsafe {
                    bytes
                        .as_ptr()
                        .cast::<litmus_schedule_record>()
                        .read_unaligned()
                });
            }
        }
    }
}

// SPDX-License-Identifier: GPL-2.0

//! Counted event switches, and a lock-free buffer for each stream and processor.

use super::ring::Ring;
use crate::sys::{cpu, memory::Global, memory::Once, plugin, user};
use crate::uapi;
use core::mem::size_of;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

// These hold only integers, with no padding, as the layout test of the header checks.
user::plain_data!(unsafe {
    uapi::litmus_overhead_record,
    uapi::litmus_schedule_record,
});

pub(crate) static TRACER: Global<Tracer> = Global::new();

/// Larger ids are accepted, and share the last switch, which no event uses.
pub(crate) const EVENT_IDS: usize = 1024;

/// For each event, the number of devices that have it enabled.
static SWITCHES: [AtomicU32; EVENT_IDS] = [const { AtomicU32::new(0) }; EVENT_IDS];

#[inline(always)]
pub(super) fn enabled(event: u32) -> bool {
    SWITCHES[event as usize].load(Relaxed) != 0
}

/// Whether an event that comes from the patched kernel's probes is enabled.
fn needs_probes() -> bool {
    let probed = [
        uapi::LITMUS_TS_SCHED,
        uapi::LITMUS_TS_SCHED2,
        uapi::LITMUS_TS_CXS,
        uapi::LITMUS_TS_RELEASE,
        uapi::LITMUS_TS_RELEASE_LATENCY,
        uapi::LITMUS_TS_TICK,
        uapi::LITMUS_TS_SEND_RESCHED,
        uapi::FRAP_TS_MIGRATE,
    ];
    probed
        .iter()
        .any(|&start| enabled(start) || enabled(start + 1))
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stream {
    Overheads,
    Messages,
    Schedule,
}

impl Stream {
    pub(crate) const ALL: [Self; 3] = [Self::Overheads, Self::Messages, Self::Schedule];

    pub(crate) fn device_name(self) -> &'static str {
        match self {
            Self::Overheads => "ft_cpu_trace",
            Self::Messages => "ft_msg_trace",
            Self::Schedule => "sched_trace",
        }
    }

    pub(crate) fn record_size(self) -> usize {
        match self {
            Self::Overheads | Self::Messages => size_of::<uapi::litmus_overhead_record>(),
            Self::Schedule => size_of::<uapi::litmus_schedule_record>(),
        }
    }

    /// Records for each processor; a power of two.
    pub(crate) fn capacity(self) -> usize {
        match self {
            Self::Overheads => 1 << 18,
            Self::Messages => 1 << 14,
            Self::Schedule => 1 << 16,
        }
    }
}

/// What writers see of one device.
pub(crate) struct Buffer {
    /// Made by the first open and kept until the module unloads, so a writer never finds it gone.
    pub(crate) ring: Once<Ring>,
    pub(crate) open: AtomicBool,
}

#[pin_data]
pub(crate) struct Tracer {
    buffers: KVec<[Buffer; Stream::ALL.len()]>,
    /// Keeps the scheduler's probes in step with the switches.
    #[pin]
    switching: Mutex<()>,
}

impl Tracer {
    pub(crate) fn new() -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            buffers: {
                let mut buffers = KVec::with_capacity(cpu::limit(), GFP_KERNEL)?;
                for _ in 0..cpu::limit() {
                    let unopened = Stream::ALL.map(|_| Buffer {
                        ring: Once::new(),
                        open: AtomicBool::new(false),
                    });
                    buffers.push(unopened, GFP_KERNEL)?;
                }
                buffers
            },
            switching <- new_mutex!(()),
        })
    }

    pub(crate) fn buffer(&self, stream: Stream, cpu: usize) -> &Buffer {
        &self.buffers[cpu][stream as usize]
    }

    pub(crate) fn switch(&self, event: usize, on: bool) {
        let _switching = self.switching.lock();
        if on {
            SWITCHES[event].fetch_add(1, Relaxed);
        } else {
            SWITCHES[event].fetch_sub(1, Relaxed);
        }
        plugin::enable_probes(needs_probes());
    }
}

/// Adds a record to a processor's stream, by default this one's, if someone has it open.
///
/// `record` is given the processor and a sequence number. Interrupts are off meanwhile, so that one
/// processor's records are in the order of their times.
pub(super) fn write<const WORDS: usize>(
    stream: Stream,
    cpu: Option<usize>,
    record: impl FnOnce(usize, u32) -> [u64; WORDS],
) {
    cpu::without_interrupts(|| {
        let cpu = cpu.unwrap_or_else(cpu::current);
        let Some(buffer) = TRACER.buffers.get(cpu).map(|all| &all[stream as usize]) else {
            return;
        };
        let is_open = buffer.open.load(Relaxed);
        if let Some(ring) = buffer.ring.get().filter(|_| is_open) {
            ring.push(|sequence| record(cpu, sequence as u32));
        }
    });
}

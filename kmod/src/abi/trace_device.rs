// SPDX-License-Identifier: GPL-2.0

//! The trace devices: `/dev/litmus/{ft_cpu,ft_msg,sched}_traceN`.

use crate::sys::device::{Device, Registration};
use crate::sys::task::{self, Signals};
use crate::sys::{cpu, user};
use crate::trace::{overhead, Buffer, Ring, Stream, EVENT_IDS, TRACER};
use crate::uapi;
use core::mem::size_of;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use kernel::sync::{new_mutex, Mutex};
use kernel::uaccess::{UserSliceReader, UserSliceWriter};
use kernel::{fmt, prelude::*};

/// Readers poll, since a writer inside the scheduler cannot wake anyone.
const POLL_MS: u32 = 50;

pub(crate) struct TraceDevice {
    stream: Stream,
    cpu: usize,
    /// Also makes its holder the ring's one reader.
    users: Pin<KBox<Mutex<Users>>>,
}

struct Users {
    files: usize,
    enabled: [bool; EVENT_IDS],
}

impl Users {
    fn switch(&mut self, event: usize, on: bool) {
        if core::mem::replace(&mut self.enabled[event], on) != on {
            TRACER.switch(event, on);
        }
    }
}

pub(crate) fn register_devices(module: &ThisModule) -> Result<KVec<Registration<TraceDevice>>> {
    let mut devices = KVec::new();
    for cpu in cpu::present() {
        for stream in Stream::ALL {
            let users = new_mutex!(Users {
                files: 0,
                enabled: [false; EVENT_IDS],
            });
            let users = KBox::pin_init(users, GFP_KERNEL)?;
            let device = TraceDevice { stream, cpu, users };
            let name = stream.device_name();
            let device = Registration::new(module, fmt!("litmus/{name}{cpu}"), device)?;
            devices.push(device, GFP_KERNEL)?;
        }
    }
    Ok(devices)
}

impl TraceDevice {
    fn buffer(&self) -> &'static Buffer {
        TRACER.buffer(self.stream, self.cpu)
    }

    fn ring(&self) -> Result<&'static Ring> {
        self.buffer().ring.get().ok_or(ENODEV)
    }

    fn status(&self, address: u64) -> Result {
        let mut status: uapi::frap_trace_status = user::read(address)?;
        if status.size as usize != size_of::<uapi::frap_trace_status>()
            || status.version != uapi::FRAP_ABI_VERSION
        {
            return Err(EINVAL);
        }
        status.capacity = self.stream.capacity() as u64;
        status.dropped = self.ring()?.dropped();
        user::write(address, &status)
    }

    /// Moves whole records to user space, and returns their size. The caller holds `users`.
    fn drain(&self, to: &mut UserSliceWriter) -> Result<usize> {
        let (ring, size) = (self.ring()?, self.stream.record_size());
        let mut moved = 0;
        while to.len() >= size {
            let copy = |words: &[AtomicU64]| {
                let mut values = words.iter().map(|word| word.load(Relaxed));
                values.try_for_each(|value| to.write(&value))
            };
            match ring.pop(copy) {
                Some(Ok(())) => moved += size,
                Some(Err(error)) if moved == 0 => return Err(error),
                _ => break,
            }
            // On a virtual clock, processors take turns only at a pause.
            crate::sys::cpu::pause();
        }
        Ok(moved)
    }
}

impl Device for TraceDevice {
    fn open(&self) -> Result {
        let mut users = self.users.lock();
        let buffer = self.buffer();
        if buffer.ring.get().is_none() {
            let ring = Ring::new(self.stream.capacity(), self.stream.record_size() / 8)?;
            buffer.ring.set(KBox::pin(ring, GFP_KERNEL)?)?;
        }
        if users.files == 0 {
            self.ring()?.clear();
            buffer.open.store(true, Relaxed);
        }
        users.files += 1;
        Ok(())
    }

    fn release(&self) {
        let mut users = self.users.lock();
        users.files -= 1;
        if users.files == 0 {
            self.buffer().open.store(false, Relaxed);
            (0..EVENT_IDS).for_each(|event| users.switch(event, false));
        }
    }

    fn ioctl(&self, command: u32, argument: u64) -> Result<usize> {
        let event = (argument as u32 as usize).min(EVENT_IDS - 1);
        match command {
            uapi::LITMUS_TRACE_ENABLE => self.users.lock().switch(event, true),
            uapi::LITMUS_TRACE_DISABLE => self.users.lock().switch(event, false),
            // Linux keeps the cycle counters in step, so there are no offsets to apply.
            uapi::LITMUS_TRACE_CALIBRATE if self.stream == Stream::Messages => {}
            uapi::FRAP_GET_TRACE_STATUS => self.status(argument)?,
            _ => return Err(ENOTTY),
        }
        Ok(0)
    }

    fn read(&self, mut to: UserSliceWriter, blocking: bool) -> Result<usize> {
        if to.len() < self.stream.record_size() {
            return Err(EINVAL);
        }
        loop {
            let users = self.users.lock();
            let moved = self.drain(&mut to)?;
            if moved > 0 || !users.enabled.contains(&true) {
                return Ok(moved);
            }
            drop(users);
            if !blocking {
                return Err(EAGAIN);
            }
            task::sleep_ms(POLL_MS);
            if Signals::Any.pending() {
                return Err(ERESTARTSYS);
            }
        }
    }

    fn write(&self, mut from: UserSliceReader) -> Result<usize> {
        let length = from.len();
        if self.stream != Stream::Overheads || length % self.stream.record_size() != 0 {
            return Err(EINVAL);
        }
        while !from.is_empty() && !Signals::Fatal.pending() {
            overhead::insert(from.read()?);
        }
        Ok(length - from.len())
    }
}

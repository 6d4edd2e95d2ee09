//! Reading the kernel's traces.

use crate::bindings::*;
use crate::error::{Explain, Result};
use crate::ioctl::checked;
use bytemuck::{Pod, Zeroable};
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

macro_rules! records {
    ($($name:ident)*) => {$(
        // SAFETY: It holds only integers.
        unsafe impl Zeroable for $name {}
        // SAFETY: It holds only integers, with no padding, as the layout test checks.
        unsafe impl Pod for $name {}
    )*};
}
records!(litmus_overhead_record litmus_schedule_record frap_event);

/// One processor's trace device, whose records are `R`. Closing it disables its events.
#[derive(Debug)]
pub struct Trace<R> {
    device: File,
    path: String,
    /// The records read so far.
    pub records: Vec<R>,
}

impl Trace<litmus_overhead_record> {
    /// Feather-Trace's overheads of one processor.
    pub fn overheads(cpu: usize) -> Result<Self> {
        Self::open("ft_cpu_trace", cpu)
    }

    /// Feather-Trace's overheads of the interrupts sent to one processor.
    pub fn messages(cpu: usize) -> Result<Self> {
        Self::open("ft_msg_trace", cpu)
    }
}

impl Trace<litmus_schedule_record> {
    /// LITMUS^RT's schedule records of one processor.
    pub fn schedule(cpu: usize) -> Result<Self> {
        Self::open("sched_trace", cpu)
    }
}

impl Trace<frap_event> {
    /// The job and lock events of one processor. [`FRAP_ID_EVENTS`] enables them.
    pub fn events(cpu: usize) -> Result<Self> {
        Self::open("frap_trace", cpu)
    }
}

impl<R: Pod> Trace<R> {
    fn open(name: &str, cpu: usize) -> Result<Self> {
        let path = format!("/dev/litmus/{name}{cpu}");
        let mut options = File::options();
        let device = options.read(true).custom_flags(libc::O_NONBLOCK);
        Ok(Self {
            device: device.open(&path).explain(&format!("open {path}"), &[])?,
            path,
            records: Vec::new(),
        })
    }

    /// Turns an event on, for all processors.
    pub fn enable(&self, event: u32) -> Result<()> {
        self.switch(LITMUS_TRACE_ENABLE, event)
    }

    /// Undoes [`Trace::enable`].
    pub fn disable(&self, event: u32) -> Result<()> {
        self.switch(LITMUS_TRACE_DISABLE, event)
    }

    fn switch(&self, command: u32, event: u32) -> Result<()> {
        // SAFETY: These commands take a number.
        let done = unsafe { libc::ioctl(self.device.as_raw_fd(), command as _, u64::from(event)) };
        checked(done).map(drop).explain("switch an event", &[])
    }

    /// The buffer's capacity, and how many records it has dropped since it was opened.
    pub fn status(&self) -> Result<frap_trace_status> {
        let mut status = frap_trace_status {
            size: size_of::<frap_trace_status>() as u32,
            version: FRAP_ABI_VERSION,
            ..Default::default()
        };
        let device = self.device.as_raw_fd();
        // SAFETY: The kernel writes one status.
        checked(unsafe { libc::ioctl(device, FRAP_GET_TRACE_STATUS as _, &raw mut status) })
            .explain(&format!("query {}", self.path), &[])?;
        Ok(status)
    }

    /// Moves what the kernel has buffered to [`Trace::records`], without waiting for more.
    pub fn drain(&mut self) -> Result<()> {
        // Small steps, as on a virtual clock the other processors stand still during each.
        let mut chunk = [R::zeroed(); 32];
        loop {
            let count = match self.device.read(bytemuck::cast_slice_mut(&mut chunk)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
                read => read.explain("read a trace", &[])? / size_of::<R>(),
            };
            self.records.extend_from_slice(&chunk[..count]);
            if count < chunk.len() {
                return Ok(());
            }
        }
    }
}

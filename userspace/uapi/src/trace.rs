//! Reading Feather-Trace's overhead records.

use crate::bindings::*;
use crate::error::{Explain, Result};
use crate::ioctl::checked;
use bytemuck::{Pod, Zeroable};
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

// SAFETY: It holds only integers.
unsafe impl Zeroable for litmus_overhead_record {}
// SAFETY: It holds only integers, with no padding, as the layout test checks.
unsafe impl Pod for litmus_overhead_record {}

/// One of a processor's two Feather-Trace devices. Closing it disables its events.
#[derive(Debug)]
pub struct Trace {
    device: File,
    /// The records read so far.
    pub records: Vec<litmus_overhead_record>,
}

impl Trace {
    /// The overheads of one processor.
    pub fn overheads(cpu: usize) -> Result<Self> {
        Self::open("ft_cpu_trace", cpu)
    }

    /// The overheads of the interrupts sent to one processor.
    pub fn messages(cpu: usize) -> Result<Self> {
        Self::open("ft_msg_trace", cpu)
    }

    fn open(name: &str, cpu: usize) -> Result<Self> {
        let path = format!("/dev/litmus/{name}{cpu}");
        let mut options = File::options();
        let device = options.read(true).custom_flags(libc::O_NONBLOCK);
        Ok(Self {
            device: device.open(&path).explain(&format!("open {path}"), &[])?,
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

    /// Moves what the kernel has buffered to [`Trace::records`], without waiting for more.
    pub fn drain(&mut self) -> Result<()> {
        // Small steps, as on a virtual clock the other processors stand still during each.
        let mut chunk = [litmus_overhead_record::zeroed(); 32];
        loop {
            let count = match self.device.read(bytemuck::cast_slice_mut(&mut chunk)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
                read => read.explain("read a trace", &[])? / size_of_val(&chunk[0]),
            };
            self.records.extend_from_slice(&chunk[..count]);
            if count < chunk.len() {
                return Ok(());
            }
        }
    }
}

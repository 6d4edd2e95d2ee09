//! The module's calls by number and its counters, including those that no program of frap's uses.

use super::{burn, ms, os};
use frap_client::litmus::{Params, RealTime};
use frap_uapi::bindings::*;
use frap_uapi::{clock, ioctl};
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

/// Any call, for arguments that the client library would not make.
pub fn call(command: u32, argument: u64) -> io::Result<u32> {
    // SAFETY: Tests pass numbers, unmapped addresses, or their own variables.
    unsafe { ioctl::raw(command, argument) }
}

pub fn address<T>(value: &mut T) -> u64 {
    std::ptr::from_mut(value) as u64
}

pub fn params(cpu: u32, priority: u32) -> Params {
    Params::periodic(cpu, priority, ms(10_000), ms(10_000))
}

pub fn enter(cpu: u32, priority: u32) -> RealTime {
    RealTime::enter(&params(cpu, priority)).unwrap()
}

pub fn open_as(lock_type: i32, id: u32) -> io::Result<u32> {
    ioctl::open_lock(File::open("/dev/null")?.as_fd(), lock_type, id)
}

pub fn open(id: u32) -> u32 {
    open_as(FRAP_LOCK as i32, id).unwrap()
}

/// One of LITMUS^RT's own locks. Only some types look at its CPU.
#[derive(Clone, Copy, Debug)]
pub struct LitmusLock {
    pub kind: u32,
    pub id: u32,
    pub cpu: i32,
}

pub const LITMUS_LOCK_TYPES: [u32; 6] = [
    LITMUS_LOCK_FMLP,
    LITMUS_LOCK_MPCP,
    LITMUS_LOCK_MPCP_VS,
    LITMUS_LOCK_DPCP,
    LITMUS_LOCK_PCP,
    LITMUS_LOCK_DFLP,
];

impl LitmusLock {
    pub fn open(self) -> io::Result<u32> {
        let namespace = File::open("/dev/null")?;
        ioctl::open_lock_on(namespace.as_fd(), self.kind as i32, self.id, self.cpu)
    }
}

pub fn entry(lock_id: u32, cpu: u32, priority: u32, raised: u32, flags: u32) -> frap_table_entry {
    frap_table_entry {
        lock_id,
        cpu,
        priority,
        raised,
        flags,
    }
}

/// Takes descriptor 0, executes for this many milliseconds, and unlocks.
pub fn section(length: u64) {
    holding(0, || burn(ms(length)));
}

pub fn holding(descriptor: u32, work: impl FnOnce()) {
    ioctl::lock(descriptor).unwrap();
    work();
    ioctl::unlock(descriptor).unwrap();
}

/// A thread's parameters; all zero if they were never set.
pub fn params_of(tid: i32) -> io::Result<litmus_task_params> {
    let mut params = litmus_task_params::default();
    let mut args = litmus_params_args {
        tid,
        params: address(&mut params),
        ..Default::default()
    };
    call(LITMUS_GET_TASK_PARAMS, address(&mut args))?;
    Ok(params)
}

/// Completes jobs until the current one has this number.
pub fn wait_for_job(number: u32) -> io::Result<()> {
    call(LITMUS_WAIT_FOR_JOB, number.into()).map(drop)
}

/// The budget that the job has used, and what it has left.
pub fn budget() -> (Duration, Duration) {
    let (mut used, mut left) = (0u64, 0u64);
    let mut args = litmus_budget_args {
        used: address(&mut used),
        left: address(&mut left),
        unused: 0,
    };
    call(LITMUS_GET_BUDGET, address(&mut args)).unwrap();
    (Duration::from_nanos(used), Duration::from_nanos(left))
}

/// The counter with this label in `/proc/litmus/frap_stats`.
#[track_caller]
pub fn counter(label: &str) -> u64 {
    let text = fs::read_to_string("/proc/litmus/frap_stats").unwrap();
    let line = text.lines().find(|line| line.starts_with(label)).unwrap();
    line.rsplit(' ').next().unwrap().parse().unwrap()
}

/// Unloads the module and loads it again, with P-FP inactive and every setting as it was at first.
pub fn reload_module() {
    // Processes that have just ended may still hold it for a moment.
    let deadline = clock::now() + ms(5000);
    // SAFETY: The name is a C string.
    let unload =
        || unsafe { libc::syscall(libc::SYS_delete_module, c"frap".as_ptr(), libc::O_NONBLOCK) };
    while let Err(error) = os(unload()) {
        assert!(clock::now() < deadline, "cannot unload the module: {error}");
        std::thread::sleep(ms(10));
    }
    let module = File::open(std::env::var_os("FRAP_MODULE").unwrap()).unwrap();
    // SAFETY: The file is open, and the options are a C string.
    os(unsafe { libc::syscall(libc::SYS_finit_module, module.as_raw_fd(), c"".as_ptr(), 0) })
        .unwrap();
}

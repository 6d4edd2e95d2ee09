//! How Linux schedules a thread at this moment.

use serde::{Deserialize, Serialize};
use std::io::{Read, Write};

/// A thread's name and scheduling.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scheduling {
    /// Its name, padded with NULs.
    pub name: [u8; 16],
    /// Its policy, and its parameters under that.
    pub policy: Policy,
    /// Its processor, if it may use only one.
    pub cpu: Option<u32>,
}

/// `struct sched_attr`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(C)]
#[expect(missing_docs, reason = "sched_setattr(2) has them")]
pub struct Policy {
    pub size: u32,
    pub number: i32,
    pub flags: u64,
    pub nice: i32,
    pub priority: i32,
    pub runtime: u64,
    pub deadline: u64,
    pub period: u64,
}

/// The number of a thread's policy, or a negative one if it has ended. 0 is the caller.
pub fn policy_of(tid: i32) -> i32 {
    // SAFETY: It takes a number.
    unsafe { libc::sched_getscheduler(tid) & !libc::SCHED_RESET_ON_FORK }
}

/// Whether a policy, which may still have the flag that a program gave with it, is one of Linux's real-time policies.
pub fn is_real_time(policy: i32) -> bool {
    [libc::SCHED_FIFO, libc::SCHED_RR, libc::SCHED_DEADLINE]
        .contains(&(policy & !libc::SCHED_RESET_ON_FORK))
}

impl Policy {
    /// That of a thread, unless it has ended. 0 is the caller.
    pub fn of(tid: i32) -> Option<Self> {
        let mut policy = Self::default();
        // SAFETY: The kernel writes no more than the size that it is given.
        let result = unsafe {
            libc::syscall(
                libc::SYS_sched_getattr,
                tid,
                &raw mut policy,
                size_of::<Self>(),
                0,
            )
        };
        (result == 0).then_some(policy)
    }

    /// Whether it is a real-time policy that a new thread or process gets from its creator.
    pub fn is_inherited(&self) -> bool {
        [libc::SCHED_FIFO, libc::SCHED_RR].contains(&self.number)
            && self.flags & libc::SCHED_FLAG_RESET_ON_FORK as u64 == 0
    }
}

impl Scheduling {
    /// That of any process's thread, unless it has ended. This allocates nothing.
    pub fn of(tid: i32) -> Option<Self> {
        let mut path = [0; 32];
        write!(&mut path[..], "/proc/{tid}/comm").ok()?;
        let path = std::ffi::CStr::from_bytes_until_nul(&path)
            .ok()?
            .to_str()
            .ok()?;
        let mut name = [0; 16];
        let length = std::fs::File::open(path).ok()?.read(&mut name).ok()?;
        name[length.checked_sub(1)?] = 0;

        let mut mask = [0u64; 16];
        // SAFETY: It writes no more than the mask.
        unsafe { libc::sched_getaffinity(tid, size_of_val(&mask), mask.as_mut_ptr().cast()) };
        let is_pinned = mask.iter().map(|word| word.count_ones()).sum::<u32>() == 1;
        Some(Self {
            name,
            policy: Policy::of(tid)?,
            cpu: lowest_cpu(&mask).filter(|_| is_pinned),
        })
    }
}

/// The first processor of an affinity mask.
pub fn lowest_cpu(mask: &[u64]) -> Option<u32> {
    let (index, word) = (0..).zip(mask).find(|&(_, &word)| word != 0)?;
    Some(index * 64 + word.trailing_zeros())
}

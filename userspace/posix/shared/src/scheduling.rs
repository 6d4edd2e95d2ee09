//! How Linux schedules a thread at this moment.

use serde::{Deserialize, Serialize};
use std::io::{Read, Write};

/// A thread's name and scheduling.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scheduling {
    /// Its name, padded with NULs.
    pub name: [u8; 16],
    /// Its policy, such as `SCHED_FIFO`.
    pub policy: i32,
    /// Its priority under that policy.
    pub priority: i32,
    /// Its processor, if it may use only one.
    pub cpu: Option<u32>,
}

/// Whether a result of `sched_getscheduler` is one of POSIX's two real-time policies.
pub fn is_real_time(policy: i32) -> bool {
    [libc::SCHED_FIFO, libc::SCHED_RR].contains(&(policy & !libc::SCHED_RESET_ON_FORK))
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

        let (mut param, mut mask) = (libc::sched_param { sched_priority: 0 }, [0u64; 16]);
        // SAFETY: Each call writes no more than the value that it is given.
        let policy = unsafe {
            libc::sched_getparam(tid, &mut param);
            libc::sched_getaffinity(tid, size_of_val(&mask), mask.as_mut_ptr().cast());
            libc::sched_getscheduler(tid)
        };
        let is_pinned = mask.iter().map(|word| word.count_ones()).sum::<u32>() == 1;
        let first = (0..).zip(mask).find(|&(_, word)| word != 0);
        (policy >= 0).then_some(Self {
            name,
            policy: policy & !libc::SCHED_RESET_ON_FORK,
            priority: param.sched_priority,
            cpu: first
                .filter(|_| is_pinned)
                .map(|(index, word)| index * 64 + word.trailing_zeros()),
        })
    }
}

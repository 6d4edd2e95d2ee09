//! What a worker does besides locking, inside a critical section or outside.

use crate::micros;
use crate::support::*;
use frap_client::litmus::ControlPage;
use frap_uapi::bindings::*;
use frap_uapi::{ioctl, sched};
use rand::{Rng, rngs::SmallRng};
use std::cell::UnsafeCell;
use std::os::unix::process::CommandExt;
use std::thread::sleep;
use std::time::{Duration, SystemTime};

/// A robust, priority-inheriting mutex that all the workers share.
pub struct LinuxLock(UnsafeCell<libc::pthread_mutex_t>);

// SAFETY: Only libc touches the cell, and it does so atomically.
unsafe impl Sync for LinuxLock {}

impl Default for LinuxLock {
    fn default() -> Self {
        Self(libc::PTHREAD_MUTEX_INITIALIZER.into())
    }
}

impl LinuxLock {
    pub fn new() -> &'static Self {
        let lock: &Self = shared();
        // SAFETY: Zeroed attributes are the defaults, and nothing uses the mutex yet.
        unsafe {
            let mut attributes = std::mem::zeroed();
            libc::pthread_mutexattr_setpshared(&mut attributes, libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setprotocol(&mut attributes, libc::PTHREAD_PRIO_INHERIT);
            libc::pthread_mutexattr_setrobust(&mut attributes, libc::PTHREAD_MUTEX_ROBUST);
            assert_eq!(libc::pthread_mutex_init(lock.0.get(), &attributes), 0);
        }
        lock
    }

    fn hold_for(&self, length: Duration) {
        let limit = SystemTime::UNIX_EPOCH.elapsed().unwrap() + ms(20);
        let limit = libc::timespec {
            tv_sec: limit.as_secs() as i64,
            tv_nsec: limit.subsec_nanos().into(),
        };
        // SAFETY: The mutex is initialised, and only its holder unlocks it.
        unsafe {
            if [0, libc::EOWNERDEAD].contains(&libc::pthread_mutex_timedlock(self.0.get(), &limit))
            {
                libc::pthread_mutex_consistent(self.0.get());
                burn(length);
                libc::pthread_mutex_unlock(self.0.get());
            }
        }
    }
}

/// Anything that leaves the descriptors as they are, or ends the process.
pub fn misuse(random: &mut SmallRng, page: &ControlPage, linux: &LinuxLock) {
    match random.random_range(0..100) {
        0 => exit(0),
        1 => panic!(
            "{}",
            std::process::Command::new("/run/frap/applets/true").exec()
        ),
        2 => page.non_preemptive(|| burn(ms(200))),
        3..6 => assert_eq!(fork(|| ()).wait(), OK),
        6..15 => sched::set_real_time(0, false).unwrap(),
        15..25 => drop(ioctl::wait_for_release()),
        25..40 => sleep(micros(random, 1500)),
        40..55 => page.non_preemptive(|| burn(micros(random, 1000))),
        55..60 => page.non_preemptive(|| drop(ioctl::complete_job())),
        60..65 => drop(ControlPage::map()),
        65..70 => drop(open_as(random.random_range(-1..9), 99).map(ioctl::close_lock)),
        70..80 => linux.hold_for(micros(random, 1000)),
        _ => {
            let commands = [2006, 2007, 2008, 2009, 2011, 2012, 2013, 2014, 2018, 2019];
            let commands = [
                &commands[..],
                &[FRAP_SET_TABLE, FRAP_GET_TABLE, FRAP_GET_SYSTEM],
            ]
            .concat();
            // No word of it is a mapped address, and it is no descriptor.
            let mut block: [u64; 4] = random.random::<[u64; 4]>().map(|word| word | 1 << 62);
            let wild = random.random::<u64>() | 1 << 62 | 1 << 20;
            let arguments = [wild, address(&mut block)];
            let command = commands[random.random_range(0..commands.len())];
            let by_value = (LITMUS_CLOSE_LOCK..=LITMUS_UNLOCK).contains(&command);
            let _ = call(
                command,
                arguments[usize::from(!by_value && random.random())],
            );
        }
    }
}

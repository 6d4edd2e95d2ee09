//! Ordinary work that keeps the kernel busy, as other programs do beside a real-time system.

use crate::Result;
use frap_uapi::sched;
use rustix::process::{self, Pid, Signal, WaitOptions};
use std::ptr::null_mut;

/// Enough to fill whole page tables, and Linux's batches of free pages.
const MAPPING_BYTES: usize = 16 << 20;
/// A whole page table wherever it lies, and within Linux's default limit on locked memory.
const LOCKED_BYTES: usize = 4 << 20;
const FORKS: usize = 2;
const PIPES: usize = 300;

/// A process that keeps the kernel busy on one processor, until this is dropped.
pub(super) struct Load(Pid);

impl Load {
    /// A thread would not do: each of its forks would make the tasks' own pages fault.
    pub(super) fn start(cpu: usize) -> Result<Self> {
        let parent = process::getpid();
        // SAFETY: The child makes only system calls, and never returns.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let tied = process::set_parent_process_death_signal(Some(Signal::KILL));
            if tied.is_ok() && sched::pin(0, cpu as u32).is_ok() {
                while process::getppid() == Some(parent) && work() {}
            }
            // SAFETY: It takes a number.
            unsafe { libc::_exit(1) };
        }
        let child = Pid::from_raw(child.max(0));
        Ok(Self(child.ok_or_else(std::io::Error::last_os_error)?))
    }

    /// A load that has ended would make the figures too low.
    pub(super) fn check(&self) -> Result<()> {
        let ended = process::WaitIdOptions::EXITED
            | process::WaitIdOptions::NOHANG
            | process::WaitIdOptions::NOWAIT;
        match process::waitid(process::WaitId::Pid(self.0), ended) {
            Ok(None) => Ok(()),
            _ => Err(crate::Error::Invalid(
                "the background load ran out of memory or processes".to_owned(),
            )),
        }
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        // The child has not been reaped, so these cannot fail.
        let _ = process::kill_process(self.0, Signal::KILL);
        let _ = process::waitpid(Some(self.0), WaitOptions::empty());
    }
}

/// One round of the load. Returns whether it could be done.
fn work() -> bool {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_POPULATE;
    // SAFETY: These calls use only the mapping, the children and the descriptors that they make.
    unsafe {
        let memory = libc::mmap(null_mut(), MAPPING_BYTES, access, flags, -1, 0);
        let forked = (0..FORKS).all(|_| match libc::fork() {
            0 => libc::_exit(0),
            child => child > 0 && libc::waitpid(child, null_mut(), 0) == child,
        });
        let piped = (0..PIPES).all(|_| {
            let mut ends = [0; 2];
            libc::pipe(ends.as_mut_ptr()) == 0 && ends.iter().all(|&end| libc::close(end) == 0)
        });
        let unmapped = libc::munmap(memory, MAPPING_BYTES) == 0;
        let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        let shared = libc::mmap(null_mut(), LOCKED_BYTES, access, flags, -1, 0);
        // The first call brings the pages in, and the last leaves them to be unlocked as they go.
        let calls = [libc::mlock, libc::munlock, libc::mlock];
        let locked = calls.iter().all(|call| call(shared, LOCKED_BYTES) == 0);
        libc::munmap(shared, LOCKED_BYTES) == 0 && locked && unmapped && forked && piped
    }
}

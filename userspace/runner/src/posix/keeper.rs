//! A process that keeps a deployed program's library and shared memory within reach.
//!
//! The program cannot keep them itself: a daemon closes its descriptors, and its first process ends.

use rustix::fs::{FlockOperation, flock};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::time::Duration;

/// No process has the shared memory from the start of an `exec` until the new program has been loaded.
const LONGEST_EXEC: Duration = Duration::from_secs(10);

/// Starts the keeper, and gives its id. It is no child of this process, which may wait for its own.
pub(super) fn start(library: &File, memory: &File) -> io::Result<u32> {
    let (mut reader, mut writer) = io::pipe()?;
    // SAFETY: The children make only system calls, and never return.
    unsafe {
        match libc::fork() {
            -1 => return Err(io::Error::last_os_error()),
            0 => {
                libc::setsid();
                if libc::fork() == 0 && writer.write_all(&std::process::id().to_ne_bytes()).is_ok()
                {
                    keep(library, memory);
                }
                libc::_exit(0)
            }
            child => libc::waitpid(child, std::ptr::null_mut(), 0),
        };
    }
    drop(writer);
    let mut id = [0; 4];
    reader.read_exact(&mut id)?;
    Ok(u32::from_ne_bytes(id))
}

/// Returns once no process has the shared memory. Each holds a shared lock on it while it does.
fn keep(library: &File, memory: &File) {
    let mut kept = [library, memory].map(|file| file.as_raw_fd() as u32);
    kept.sort_unstable();
    // Whoever reads the program's output would otherwise wait for the keeper too.
    for others in [0..kept[0], kept[0] + 1..kept[1], kept[1] + 1..u32::MAX] {
        if !others.is_empty() {
            // SAFETY: This process uses no other descriptor again.
            unsafe { libc::syscall(libc::SYS_close_range, others.start, others.end - 1, 0) };
        }
    }
    // SAFETY: Each call only reads its text.
    unsafe {
        (
            libc::chdir(c"/".as_ptr()),
            libc::prctl(libc::PR_SET_NAME, c"frap-keeper".as_ptr()),
        )
    };
    loop {
        std::thread::sleep(LONGEST_EXEC);
        let was_free = flock(memory, FlockOperation::NonBlockingLockExclusive).is_ok();
        let _ = flock(memory, FlockOperation::LockExclusive)
            .and_then(|()| flock(memory, FlockOperation::Unlock));
        if was_free {
            return;
        }
    }
}

//! The library that `--posix` preloads into an unmodified program.
//!
//! It stands in front of the C library's locks, waits and calls for scheduling. While a program is
//! measured, it passes every call on and reports what it saw. While one is run, it turns the listed
//! threads into tasks and the listed locks into FRAP locks. It knows glibc on x86-64 and arm64.
//!
//! It runs inside other people's allocators, signal handlers and `fork` handlers. So it never calls
//! `malloc`, and counts on no descriptor staying open.
//!
//! A cancelled thread unwinds through these functions, so none may hold a value with a destructor
//! across a sleep.

mod allocator;
mod arch;
mod exit_hook;
mod glibc;
mod hooks;
mod loaded;
mod lock;
mod measuring;
mod mode;
mod real;
mod running;
mod scheduling;
mod tag;
mod thread;
mod time;
mod timers;

use frap_posix::SharedMemory;
use std::error::Error;
use std::fs::File;
use std::io::Write;

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = start;

/// Until this has run, and in a process that frap did not start, every call goes to the C library.
extern "C" fn start() {
    real::find_all();
    hooks::find_all();
    let Some(path) = std::env::var_os(frap_posix::VARIABLE) else {
        return;
    };
    let begin = || -> Result<(), Box<dyn Error>> {
        let file = File::options().read(true).write(true).open(path)?;
        // The lock lasts as long as the mapping, and tells the file's keeper that it is still needed.
        // SAFETY: The descriptor is open.
        if unsafe { libc::flock(std::os::fd::AsRawFd::as_raw_fd(&file), libc::LOCK_SH) } != 0 {
            return Err(std::io::Error::last_os_error().into());
        }
        let (shared, config) = SharedMemory::open(&file)?;
        thread::settle(thread::Lineage::from("0")?, thread::name());
        mode::set(if config.measures {
            measuring::start(shared)
        } else {
            running::start(shared, config)?
        });
        // After a fork, the client library must forget the parent before this one looks at the child.
        hooks::follow_process();
        Ok(())
    };
    if let Err(error) = thread::as_library(begin) {
        let program = loaded::program_name();
        let _ = writeln!(
            std::io::stderr(),
            "frap: {program} runs without frap: {error}"
        );
    }
}

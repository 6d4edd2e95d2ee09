//! The library that `--posix` preloads into an unmodified program.
//!
//! It stands in front of the C library's mutexes, condition variables and sleeps. While a program is
//! measured, it passes every call on and reports what it saw. While one is run, it turns the listed
//! threads into tasks and the listed mutexes into FRAP locks. It knows glibc on x86-64, and nothing
//! that a job calls allocates.
//!
//! A cancelled thread unwinds through these functions, so none may hold a value with a destructor
//! across a sleep.

mod foreign_locks;
mod glibc;
mod hooks;
mod loaded;
mod measuring;
mod mode;
mod real;
mod running;
mod tag;
mod thread;
mod time;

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
    foreign_locks::find_all();
    let Some(path) = std::env::var_os(frap_posix::VARIABLE) else {
        return;
    };
    let begin = || -> Result<(), Box<dyn Error>> {
        let (shared, config) =
            SharedMemory::open(&File::options().read(true).write(true).open(path)?)?;
        mode::set(if config.measures {
            measuring::start(shared)
        } else {
            running::start(shared, config)?
        });
        // After a fork, the client library must forget the parent before this one looks at the child.
        thread::adopt_main();
        hooks::follow_exit();
        Ok(())
    };
    if let Err(error) = begin() {
        let program = loaded::program_name();
        let _ = writeln!(
            std::io::stderr(),
            "frap: {program} runs without frap: {error}"
        );
    }
}

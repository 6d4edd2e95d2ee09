//! Runs commands on frap's kernel under QEMU. A guest ([`Vm`]) boots in seconds, once its kernel has
//! been built. A kernel warning, a panic or a hang is an [`Error::Guest`] that carries the kernel's log.

mod channel;
mod emulator;
mod environment;
mod error;
mod initramfs;
mod invocation;
mod kvm;
mod log;
mod output;
mod qemu;
mod run;
mod session;
mod settings;
mod software;
mod sysroot;
mod tsc;

pub use emulator::Emulator;
pub use environment::{
    REQUEST_FILE, data_port, identity_here, is_variable_name, platform_here, turn_here,
};
pub use error::{Error, Failure, Result};
pub use frap_host::Arch;
pub use output::Output;
pub use settings::{Clock, DEFAULT_MEMORY_MIB, DEFAULT_SHIFT, MAX_CPUS, MORE_MEMORY, Platform, Vm};

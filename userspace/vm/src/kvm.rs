//! Whether KVM really works. Inside some virtual machines `/dev/kvm` opens, but guests never run.

use std::fs::{self, File};
use std::io;
use std::time::Duration;

use frap_host::cache::cache_folder;
use frap_host::{Arch, Context, Result, files, say};
use frap_kbuild::Kernel;

use crate::emulator::Accelerator;
use crate::invocation::{Input, Invocation};
use crate::{Vm, session};

/// A KVM that takes longer than this to boot is no better than emulation.
const TRIAL: Duration = Duration::from_secs(6);

/// Decided by a trial boot, once for each boot of the host.
pub(crate) fn works(kernel: &Kernel) -> Result<bool> {
    if File::options()
        .read(true)
        .write(true)
        .open("/dev/kvm")
        .is_err()
    {
        return Ok(false);
    }
    let boot =
        fs::read_to_string("/proc/sys/kernel/random/boot_id").trying("identify the host's boot")?;
    let record = cache_folder()?.join("kvm");
    let _lock = files::lock(&record.with_extension("lock"), "a trial of KVM")?;
    if let Some(verdict) = files::read(&record)?
        .unwrap_or_default()
        .strip_prefix(boot.as_bytes())
    {
        return Ok(verdict == b"true");
    }

    let vm = Vm::new().arch(Arch::HOST).time_limit(TRIAL);
    let invocation = Invocation::new(&vm, ["true"], Input::None)?;
    let trial = session::run(
        &invocation,
        kernel,
        Accelerator::Kvm,
        [&mut io::sink(), &mut io::sink(), &mut io::sink()],
    );
    let works = trial.is_ok_and(|output| output.success());
    if !works {
        say("KVM does not work here, so the CPUs are emulated");
    }
    files::write(&record, format!("{boot}{works}").as_bytes())?;
    Ok(works)
}

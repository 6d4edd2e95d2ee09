//! Whether KVM really works. Inside some virtual machines `/dev/kvm` opens, but guests never run.

use std::fs::{self, File};
use std::io;
use std::time::Duration;

use super::qemu::Accelerator;
use super::{Input, Vm, session};
use crate::cache::cache_folder;
use crate::error::{Context, Result};
use crate::progress::say;
use crate::{Kernel, files};

/// A KVM that takes longer than this to boot is no better than emulation.
const TRIAL: Duration = Duration::from_secs(6);

/// Decided by a trial boot, once for each boot of the host.
pub(super) fn works(kernel: &Kernel) -> Result<bool> {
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

    let vm = Vm::new().time_limit(TRIAL);
    let job = vm.job(["true"], Input::None)?;
    let trial = session::run(
        &job,
        kernel,
        Accelerator::Kvm,
        [&mut io::sink(), &mut io::sink(), &mut io::sink()],
    );
    let works = trial.is_ok_and(|outcome| outcome.success());
    if !works {
        say!("KVM does not work here, so the CPUs are emulated");
    }
    files::write(&record, format!("{boot}{works}").as_bytes())?;
    Ok(works)
}

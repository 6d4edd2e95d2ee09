//! The guest's first file system: busybox, the module, `scripts/init` and what it is to do.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Cursor};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use cpio::NewcBuilder;
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::termios::tcgetwinsize;

use super::channel::EndMark;
use super::{Input, Job};
use crate::cache::cache_folder;
use crate::error::{Context, Error, Result};
use crate::setup::locate;
use crate::{Kernel, sources};

/// Where `scripts/init` puts the module and the programs that it adds.
pub(super) const TOOLS: &str = "/run/frap";

/// The last of the ports in `qemu.rs`.
const DATA_PORT: &str = "/dev/vport0p5";

const INHERITED: [&str; 7] = [
    "HOME",
    "LANG",
    "LC_ALL",
    "LD_LIBRARY_PATH",
    "NO_COLOR",
    "RUST_BACKTRACE",
    "TERM",
];

/// The archive, in a file with no name, so that nothing is left however this process ends.
pub(super) fn create(job: &Job, kernel: &Kernel, mark: &EndMark) -> Result<File> {
    let busybox = locate::busybox().ok_or_else(|| Error::Missing("  busybox".into()))?;
    let files = [
        ("bin/busybox", fs::read(&busybox).on("read", &busybox)?),
        (
            "frap.ko",
            fs::read(&kernel.module).on("read", &kernel.module)?,
        ),
        ("init", sources::text("scripts/init").into()),
        ("settings", settings(job)?.0),
        ("job", job_script(job, kernel)?.0),
        ("end-mark", mark.bytes().into()),
    ];
    let folder = (NewcBuilder::new("bin").mode(0o040_755), Cursor::default());
    let files =
        files.map(|(name, data)| (NewcBuilder::new(name).mode(0o100_755), Cursor::new(data)));
    let action = "create the initial RAM disk";
    let archive = File::from(memfd_create("initramfs", MemfdFlags::CLOEXEC).trying(action)?);
    cpio::write_cpio([folder].into_iter().chain(files), archive).trying(action)
}

/// The part of `scripts/init` that differs from guest to guest.
fn settings(job: &Job) -> Result<Script> {
    let mut script = Script::default();
    match job.input {
        Input::None => {}
        Input::Stream => script.line("input=stream", [""; 0])?,
        Input::Terminal => script.line("input=terminal", [""; 0])?,
    }
    if job.vm.lockstep {
        script.line("lockstep=1", [""; 0])?;
    }
    for (index, folder) in job.shares.iter().enumerate() {
        script.line(&format!("share share{index}"), [folder])?;
    }
    if let Some(frap) = frap_program() {
        script.line("put_on_path frap", [frap])?;
    }
    Ok(script)
}

/// What the host's `/bin/sh` runs in the guest. Busybox's would prefer its own applets.
fn job_script(job: &Job, kernel: &Kernel) -> Result<Script> {
    let mut path = OsString::from(format!("{TOOLS}/bin:"));
    path.push(env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin".into()));
    path.push(format!(":/usr/sbin:/usr/bin:/sbin:/bin:{TOOLS}/applets"));
    let own = [
        ("PATH", path),
        ("FRAP_CLOCK", job.vm.clock.to_string().into()),
        ("FRAP_MODULE", format!("{TOOLS}/frap.ko").into()),
        ("FRAP_MACHINE", job.vm.identity_with(kernel).into()),
        ("FRAP_DATA", DATA_PORT.into()),
    ];
    let lockstep = job.vm.lockstep.then(|| ("FRAP_LOCKSTEP", "1".into()));
    // A `frap` in the guest looks there for the overheads that were measured from outside.
    let cache = cache_folder().ok().map(|it| ("FRAP_CACHE", it.into()));
    let inherited = INHERITED
        .into_iter()
        .filter_map(|name| Some((name, env::var_os(name)?)));
    let variables = inherited
        .chain(own)
        .chain(lockstep)
        .chain(cache)
        .map(|(name, value)| (name.into(), value));

    let mut script = Script::default();
    script.line("set -e", [""; 0])?;
    for (mut name, value) in variables.chain(job.vm.environment.iter().cloned()) {
        check_variable_name(&name)?;
        name.push("=");
        name.push(value);
        script.line("export", [name])?;
    }
    if job.input == Input::Terminal
        && let Ok(size) = tcgetwinsize(io::stdin())
    {
        script.line(
            &format!("stty rows {} cols {}", size.ws_row, size.ws_col),
            [""; 0],
        )?;
    }
    // The guest's own /dev and /sys lack the host's folders.
    script.line(&format!("{TOOLS}/busybox mkdir -p"), [&job.folder])?;
    script.line("cd", [&job.folder])?;
    script.line("exec", &job.command)?;
    Ok(script)
}

/// This program if it is `frap`; for a test or xtask, the one that Cargo built beside it.
fn frap_program() -> Option<PathBuf> {
    let this = env::current_exe().ok()?;
    this.ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join("frap"))
        .find(|path| path.is_file())
}

/// Whether a guest can be given a variable of this name.
pub fn is_variable_name(name: &OsStr) -> bool {
    let bytes = name.as_bytes();
    bytes.first().is_some_and(|first| !first.is_ascii_digit())
        && (bytes.iter()).all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
}

fn check_variable_name(name: &OsStr) -> Result<()> {
    if is_variable_name(name) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "{name:?} is not a name for an environment variable"
    )))
}

/// Shell commands whose arguments stay text, whatever bytes they hold.
#[derive(Default)]
struct Script(Vec<u8>);

impl Script {
    fn line(
        &mut self,
        code: &str,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<()> {
        self.0.extend(code.as_bytes());
        for argument in arguments {
            let argument = argument.as_ref();
            self.0.extend(b" '");
            for &byte in argument.as_bytes() {
                match byte {
                    0 => {
                        return Err(Error::Invalid(format!(
                            "{argument:?} holds a NUL character"
                        )));
                    }
                    b'\'' => self.0.extend(br"'\''"),
                    _ => self.0.push(byte),
                }
            }
            self.0.push(b'\'');
        }
        self.0.push(b'\n');
        Ok(())
    }
}

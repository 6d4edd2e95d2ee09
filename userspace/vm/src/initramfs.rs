//! The guest's first file system: busybox, the module, `scripts/init` and what it is to do.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Cursor};
use std::os::unix::ffi::OsStrExt;

use cpio::NewcBuilder;
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::termios::tcgetwinsize;

use frap_host::{Context, Error, Result, setup};
use frap_kbuild::Kernel;

use crate::channel::EndMark;
use crate::emulator::Emulator;
use crate::environment::{self, TOOLS, is_variable_name};
use crate::invocation::{Input, Invocation};
use crate::settings::{LONGEST_MEAN_TURN, lockstep_tolerance};
use crate::sysroot::Sysroot;

const INIT: &str = include_str!("../../../scripts/init");

/// The archive, in a file with no name, so that nothing is left however this process ends.
pub(crate) fn create(
    invocation: &Invocation,
    kernel: &Kernel,
    emulator: &Emulator,
    mark: &EndMark,
) -> Result<File> {
    let busybox = setup::busybox(invocation.arch)?;
    let files = [
        ("bin/busybox", fs::read(&busybox).on("read", &busybox)?),
        (
            "frap.ko",
            fs::read(&kernel.module).on("read", &kernel.module)?,
        ),
        ("init", INIT.into()),
        ("settings", settings(invocation)?.0),
        ("job", command_script(invocation, kernel, emulator)?.0),
        ("request", invocation.request.into()),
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
fn settings(invocation: &Invocation) -> Result<Script> {
    let mut script = Script::default();
    match invocation.input {
        Input::None => {}
        Input::Stream => script.line("input=stream", [""; 0])?,
        Input::Terminal => script.line("input=terminal", [""; 0])?,
    }
    if invocation.vm.lockstep {
        let tolerance = lockstep_tolerance(invocation.vm.shift);
        let turn = LONGEST_MEAN_TURN.as_nanos();
        let limits = format!("lockstep=1 tolerance={tolerance} longest_turn_ns={turn}");
        script.line(&limits, [""; 0])?;
    }
    for (index, folder) in invocation.shares.iter().enumerate() {
        script.line(&format!("share share{index}"), [folder])?;
    }
    if invocation.arch.is_foreign() {
        if invocation.sysroot.is_none() && !invocation.arch.loader().exists() {
            let (arch, triplet) = (invocation.arch, invocation.arch.triplet());
            return Err(Error::Missing(format!(
                "  the C library for {arch}, in a sysroot such as a cross compiler's /usr/{triplet}"
            )));
        }
        script.line("use_busybox_shell", [""; 0])?;
    }
    if let Some(frap) = invocation.vm.frap()? {
        script.line("put_on_path frap", [frap])?;
    }
    Ok(script)
}

/// What the host's `/bin/sh` runs in the guest. Busybox's would prefer its own applets.
fn command_script(invocation: &Invocation, kernel: &Kernel, emulator: &Emulator) -> Result<Script> {
    let mut script = Script::default();
    script.line("set -e", [""; 0])?;
    for (mut name, value) in environment::variables(invocation.vm, kernel, emulator) {
        check_variable_name(&name)?;
        name.push("=");
        name.push(value);
        script.line("export", [name])?;
    }
    if let Some(Sysroot { loader, libraries }) = &invocation.sysroot {
        let usual = invocation.arch.loader();
        script.line("set --", [libraries])?;
        script.line(
            r#"export LD_LIBRARY_PATH="${LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}$1""#,
            [""; 0],
        )?;
        script.line(&format!("{TOOLS}/busybox mkdir -p"), usual.parent())?;
        script.line(&format!("{TOOLS}/busybox ln -sf"), [loader, usual])?;
    }
    if invocation.input == Input::Terminal
        && let Ok(size) = tcgetwinsize(io::stdin())
    {
        script.line(
            &format!("stty rows {} cols {}", size.ws_row, size.ws_col),
            [""; 0],
        )?;
    }
    // The guest's own /dev and /sys lack the host's folders.
    script.line(&format!("{TOOLS}/busybox mkdir -p"), [&invocation.folder])?;
    script.line("cd", [&invocation.folder])?;
    script.line("exec", &invocation.command)?;
    Ok(script)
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
            let quoted = shlex::bytes::try_quote(argument.as_bytes())
                .map_err(|_| Error::Invalid(format!("{argument:?} holds a NUL character")))?;
            self.0.push(b' ');
            self.0.extend(&*quoted);
        }
        self.0.push(b'\n');
        Ok(())
    }
}

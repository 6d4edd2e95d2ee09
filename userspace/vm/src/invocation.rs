//! A command for a guest, with settings that have been checked.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fmt};

use frap_host::{Arch, Context, Error, Result};

use crate::environment::TOOLS;
use crate::sysroot::Sysroot;
use crate::{Clock, MAX_CPUS, Vm};

/// Much slower, and the guest does little but answer its timer.
const MAX_SHIFT: u32 = 5;
/// Enough for anything, and far from overflowing a clock.
const MAX_TIME_LIMIT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// What the command reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Input {
    None,
    Stream,
    Terminal,
}

impl Input {
    /// This process's standard input, unless that is a terminal.
    pub(crate) fn own_or(at_terminal: Self) -> Self {
        if io::stdin().is_terminal() {
            at_terminal
        } else {
            Self::Stream
        }
    }
}

pub(crate) struct Invocation<'a> {
    pub(crate) vm: &'a Vm,
    pub(crate) arch: Arch,
    pub(crate) sysroot: Option<Sysroot>,
    pub(crate) command: Vec<OsString>,
    pub(crate) input: Input,
    pub(crate) shares: Vec<PathBuf>,
    pub(crate) folder: PathBuf,
    pub(crate) request: &'a [u8],
    /// For a command that is to be told of Ctrl-C, and not ended by it.
    pub(crate) is_interrupted: Option<fn() -> bool>,
}

impl<'a> Invocation<'a> {
    /// Checks the settings, before anything slow is done.
    pub(crate) fn new(
        vm: &'a Vm,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        input: Input,
    ) -> Result<Self> {
        within("the number of CPUs", vm.cpus, 1..=MAX_CPUS)?;
        within("the memory in MiB", vm.memory_mib, 128..=1 << 20)?;
        within("the shift", vm.shift, 0..=MAX_SHIFT)?;
        within(
            "the time limit",
            vm.time_limit,
            Duration::from_millis(1)..=MAX_TIME_LIMIT,
        )?;
        if vm.lockstep && vm.clock != Clock::Virtual {
            return Err(Error::Invalid(
                "lockstep needs the virtual clock; on the host's, the CPUs run in parallel".into(),
            ));
        }
        let command: Vec<_> = command
            .into_iter()
            .map(|word| word.as_ref().to_owned())
            .collect();
        if command.is_empty() {
            return Err(Error::Invalid("there is no command to run".into()));
        }
        let input = if vm.takes_input { input } else { Input::None };
        let mut shares = Vec::new();
        for folder in &vm.shares {
            shares.push(shared_folder(folder)?);
        }
        // A folder inside another is shared already.
        shares.sort();
        shares.dedup_by(|inner, outer| inner.starts_with(outer));
        let folder = env::current_dir().trying("find the current folder")?;
        let arch = vm.kind()?.arch;
        Ok(Self {
            vm,
            arch,
            sysroot: Sysroot::find(vm.sysroot.as_deref(), arch)?,
            command,
            input,
            shares,
            folder,
            request: &[],
            is_interrupted: None,
        })
    }
}

fn within<T: PartialOrd + fmt::Debug>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Error::Invalid(format!(
        "{what} must be from {least:?} to {most:?}, not {value:?}"
    )))
}

/// The folder's real path. Links to it work in the guest too, since it sees the same links.
fn shared_folder(folder: &Path) -> Result<PathBuf> {
    let real = folder.canonicalize().on("share", folder)?;
    let refuse = |why| {
        Err(Error::Invalid(format!(
            "cannot share {}: {why}",
            folder.display()
        )))
    };
    if !real.is_dir() {
        return refuse("it is not a folder");
    }
    if ["/dev", "/proc", "/sys", TOOLS]
        .iter()
        .any(|own| Path::new(own).starts_with(&real))
    {
        return refuse("it would hide the guest's own system folders");
    }
    Ok(real)
}

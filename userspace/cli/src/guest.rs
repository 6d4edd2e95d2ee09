//! `--vm`: the options of a guest, and running a command of this program in one.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use frap_vm::{Clock, Vm};
use miette::{IntoDiagnostic, Result, WrapErr, miette};
use serde::de::DeserializeOwned;

use crate::{args, terminal};

pub const HEADING: &str = "Virtual machine";

/// What every command that boots a guest takes.
#[derive(Args, Debug)]
#[group(id = "machine", multiple = true)]
#[command(next_help_heading = HEADING)]
pub struct Machine {
    /// Virtual time counts instructions, and suits bounds; host time is parallel, and suits races
    #[arg(long, default_value = "virtual", value_parser = args::choice::<Clock>(&["virtual", "host"]))]
    clock: Clock,
    /// On the virtual clock, an instruction takes 2^N nanoseconds
    #[arg(long, value_name = "N", default_value_t = frap_vm::DEFAULT_SHIFT)]
    shift: u32,
    /// Make the CPUs of the virtual clock advance together, as ordinary code needs. It is the default
    /// for a program under --vm
    #[arg(long)]
    lockstep: bool,
    /// Let the guest write to this folder, at the same path (may be repeated)
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    share: Vec<PathBuf>,
    /// Add this to the command line of the guest's kernel (may be repeated)
    #[arg(long, value_name = "TEXT")]
    boot_option: Vec<String>,
}

impl Machine {
    pub fn vm(&self) -> Vm {
        let vm = Vm::new().clock(self.clock).shift(self.shift);
        let vm = self.boot_option.iter().fold(vm, Vm::boot_option);
        self.share
            .iter()
            .fold(vm.lockstep(self.lockstep), Vm::share)
    }
}

/// Flatten this into a command that needs the kernel.
#[derive(Args, Debug)]
#[command(mut_group("machine", |group| group.requires("vm")))]
pub struct Guest {
    /// Boot the kernel under QEMU, and build it first if need be
    #[arg(long, help_heading = HEADING)]
    vm: bool,
    #[command(flatten)]
    machine: Machine,
}

impl Guest {
    /// Whether `--vm` was given.
    pub fn is_wanted(&self) -> bool {
        self.vm
    }

    /// Makes lockstep the default, as a user's program needs.
    pub fn suit_a_program(&mut self) {
        self.machine.lockstep |= self.machine.clock == Clock::Virtual;
    }

    /// The clock of the guest that is asked for, or of the one that this program is in.
    pub fn clock(&self) -> Option<Clock> {
        match self.vm {
            true => Some(self.machine.clock),
            false => clock_here(),
        }
    }

    /// Likewise, whether that guest is in lockstep.
    pub fn is_lockstep(&self) -> bool {
        match self.vm {
            true => self.machine.lockstep,
            false => std::env::var_os("FRAP_LOCKSTEP").is_some(),
        }
    }

    /// Whether a CPU of that guest stands still until another reaches a `pause` instruction.
    pub fn takes_turns(&self) -> bool {
        self.clock() == Some(Clock::Virtual) && !self.is_lockstep()
    }

    /// Where times were taken, to follow "on the kernel".
    pub fn setting(&self) -> &'static str {
        match self.clock() {
            Some(Clock::Virtual) if self.is_lockstep() => ", under emulation in lockstep",
            Some(Clock::Virtual) => ", under emulation on the virtual clock",
            Some(Clock::Host) => ", in a guest on the host's clock",
            None => "",
        }
    }

    /// A guest with enough time for work that lasts `duration` on its own clock.
    pub fn machine(&self, cpus: usize, duration: Duration) -> Vm {
        // Generous, for a slow and busy host: the limit is only there to end a hang.
        let slowdown = match self.machine.clock {
            Clock::Virtual => 50 + (400 >> self.machine.shift.min(5)),
            Clock::Host => 10,
        };
        let limit = (duration.saturating_mul(slowdown)).saturating_add(Duration::from_secs(600));
        (self.machine.vm().cpus(cpus.try_into().unwrap_or(u32::MAX))).time_limit(limit)
    }
}

/// The clock of the guest that this program is in, if it is in one.
pub fn clock_here() -> Option<Clock> {
    std::env::var("FRAP_CLOCK").ok()?.parse().ok()
}

/// This program with `arguments`, once the kernel is there to run it on.
pub fn command(arguments: &[OsString]) -> Result<Vec<OsString>> {
    let program = std::env::current_exe().into_diagnostic()?.into_os_string();
    // The build shows progress of its own.
    frap_vm::Kernel::obtain_variant(frap_vm::Variant::from_environment().into_diagnostic()?)
        .into_diagnostic()?;
    Ok([&[program], arguments].concat())
}

/// Runs this program in `machine`, and parses what it prints.
pub fn call<T: DeserializeOwned>(machine: &Vm, arguments: &[OsString]) -> Result<T> {
    let command = command(arguments)?;
    let spinner = terminal::spinner("running in the guest");
    let outcome = machine.output(command);
    drop(spinner);
    let outcome = outcome.into_diagnostic()?;
    if !outcome.success() {
        let said = outcome.stderr_text();
        let said = said.trim().trim_start_matches(['×', ' ']);
        return Err(miette!("in the guest (status {}): {said}", outcome.status));
    }
    serde_json::from_slice(&outcome.stdout)
        .into_diagnostic()
        .wrap_err("cannot read the guest's answer")
}

/// An error from the kernel, with advice if the cause is that the module is absent.
pub fn kernel_error(error: impl Into<frap_rig::Error>) -> miette::Report {
    const ADVICE: &str = "use a guest: add --vm where the command has it, or use `frap vm exec`";
    match error.into() {
        frap_rig::Error::Kernel(error) if error.module_is_absent() => {
            miette!(help = ADVICE, "{error}")
        }
        error => miette!("{error}"),
    }
}

//! `--vm`: the options of a guest.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};
use frap_runner::Target;
use frap_vm::{Arch, Clock, Vm};
use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Result};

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
    /// The guest's memory, which also holds the files that it writes
    #[arg(long, value_name = "MIB", default_value_t = frap_vm::DEFAULT_MEMORY_MIB)]
    memory: u32,
    /// The guest's processor [default: the program's, or else this machine's]
    #[arg(long, value_parser = args::arch())]
    arch: Option<Arch>,
    /// Take the loader and the libraries from this folder, in place of this machine's root
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    sysroot: Option<PathBuf>,
    /// Let the guest write to this folder, at the same path (may be repeated)
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    share: Vec<PathBuf>,
    /// Add this to the command line of the guest's kernel (may be repeated)
    #[arg(long, value_name = "TEXT")]
    boot_option: Vec<String>,
}

impl Machine {
    /// The guest for this command line, which may be empty.
    pub fn vm(&self, program: &[OsString]) -> Vm {
        let vm = Vm::new()
            .clock(self.clock)
            .shift(self.shift)
            .memory_mib(self.memory);
        // A command by name is one of the guest's own, such as `sh`.
        let path = program
            .first()
            .filter(|name| name.as_encoded_bytes().contains(&b'/'));
        let arch = self.arch.or_else(|| Arch::of_program(path?.as_ref()));
        let vm = arch.into_iter().fold(vm, Vm::arch);
        let vm = self.sysroot.iter().fold(vm, Vm::sysroot);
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
    /// Where the command's work runs. A user's program needs lockstep, so that is then the default.
    pub fn target(&self, program: &[OsString]) -> Target {
        let lockstep =
            self.machine.lockstep || !program.is_empty() && self.machine.clock == Clock::Virtual;
        if self.vm {
            Target::Guest(self.machine.vm(program).lockstep(lockstep))
        } else {
            Target::here()
        }
    }
}

/// Shows that work is under way in a guest, until the result is dropped. The kernel is built first,
/// since that shows progress of its own.
pub fn spinner(target: &Target) -> Result<Option<ProgressBar>> {
    let Target::Guest(vm) = target else {
        return Ok(None);
    };
    vm.kernel().into_diagnostic()?;
    Ok(Some(terminal::spinner("running in the guest")))
}

//! `frap vm`: any command, or a shell, in a guest that runs the module.

use std::ffi::OsString;

use clap::{Subcommand, ValueHint};
use frap_vm::Vm;
use miette::{IntoDiagnostic, Result};

use crate::guest::Machine;
use crate::status::Status;
use crate::{args, terminal};

const EXAMPLE: &str = "\
Examples:
  frap vm exec -- cat /proc/litmus/active_plugin
  frap vm shell";

const EXEC_EXAMPLE: &str = "\
The exit status is the command's, or 2 if the guest's kernel warns, panics or hangs.

Examples:
  frap vm exec --cpus 4 -- frap run system.toml
  frap vm exec --clock host --share results -- sh -c './experiment > results/log'";

const SHELL_EXAMPLE: &str = "\
Example:
  frap vm shell --cpus 4 --share .";

/// Run a command or a shell in a virtual machine, with the module loaded and P-FP active
///
/// The guest has no network but its own loopback. It sees this machine's files at their own paths and starts in the
/// current folder. It may write anywhere, but only what it writes to a shared folder is kept.
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Run one command in a new guest
    #[command(after_help = EXEC_EXAMPLE)]
    Exec {
        #[command(flatten)]
        guest: Guest,
        /// The program and its arguments, which no shell interprets
        #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
        command: Vec<OsString>,
    },
    /// Open an interactive shell in a new guest
    #[command(
        after_help = SHELL_EXAMPLE,
        mut_arg("clock", |clock| clock.default_value("host")),
        mut_arg("time_limit", |limit| limit.default_value("28800s"))
    )]
    Shell {
        #[command(flatten)]
        guest: Guest,
    },
}

#[derive(clap::Args)]
struct Guest {
    /// How many CPUs the guest has
    #[arg(long, value_name = "N", default_value_t = 4)]
    cpus: u32,
    /// Stop the guest after this long on the host's clock
    #[arg(long, value_name = "TIME", default_value = "600s", value_parser = args::positive_time)]
    time_limit: frap_model::Duration,
    /// Print the kernel's log to standard error at the end
    #[arg(long)]
    kernel_log: bool,
    #[command(flatten)]
    machine: Machine,
}

impl Guest {
    fn vm(&self, command: &[OsString]) -> Vm {
        let vm = self.machine.vm(command).cpus(self.cpus);
        vm.time_limit(self.time_limit.into())
    }
}

pub fn run(args: Args) -> Result<Status> {
    let (guest, output) = match &args.action {
        Action::Exec { guest, command } => (guest, guest.vm(command).run(command)),
        Action::Shell { guest } => {
            // The host's start-up files would be slow here, and would replace the PATH.
            let vm = guest.vm(&[]);
            let is_foreign = vm.kind().into_diagnostic()?.arch.is_foreign();
            let shell: &[_] = if is_foreign {
                &["sh"]
            } else {
                &["bash", "--norc"]
            };
            (guest, vm.env("PS1", r"frap guest:\w\$ ").interact(shell))
        }
    };
    let output = output.into_diagnostic()?;
    if output.ran_out_of_memory() {
        terminal::note(format!(
            "frap: {}; {}",
            guest.vm(&[]).lack_of_memory(),
            frap_vm::MORE_MEMORY
        ));
    }
    if guest.kernel_log {
        terminal::note(output.kernel_log.trim_end());
    }
    Ok(Status(output.status))
}

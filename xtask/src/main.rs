//! `cargo xtask`: what it takes to run, test and package frap from a checkout.

mod bindings;
mod dist;
mod example;
mod imports;
mod lint;
mod test;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use frap_host::{Arch, setup};
use frap_kbuild::{GuestKernel, Kernel};
use xshell::{Shell, cmd};

const KERNELS: &str = "For run, example, exec, build and bench, FRAP_KERNEL=debug, rt, debian or 16k selects that kernel, and FRAP_ARCH=arm64 that processor.";

/// What it takes to run, test and package frap from a checkout
#[derive(Parser)]
#[command(bin_name = "cargo xtask", after_help = KERNELS)]
enum Task {
    /// Set up, build, then `frap run --vm ARGUMENTS`
    #[command(disable_help_flag = true)]
    Run(PassedOn),
    /// Measure the example program, then run and check it
    Example {
        #[arg(default_value = "c")]
        language: example::Language,
    },
    /// Set up, build, then `frap vm exec ARGUMENTS`
    #[command(disable_help_flag = true)]
    Exec(PassedOn),
    /// Set up, then build the kernel and the module
    Build,
    /// Set up, lint, and run every test, those in the VM included
    Test(test::Suite),
    /// Check formatting, lints, types, docs and the direction of imports
    Lint {
        /// Check only the module
        #[arg(long)]
        module: bool,
    },
    /// Regenerate kmod/include/frap.rs from frap.h
    Bindings,
    /// Run the benchmarks
    Bench(PassedOn),
    /// Build the Debian package
    Dist {
        /// Install the last commit this way, and run an example
        #[arg(long = "try", value_name = "WAY")]
        trial: Option<Trial>,
    },
}

/// Lets clap accept any arguments. They are taken from the command line itself, since clap drops a `--`.
#[derive(clap::Args)]
struct PassedOn {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Trial {
    /// As the Debian package
    Deb,
    /// With `cargo install`
    Cargo,
    /// As the kernel's packages, booted in a new Debian system; this needs root
    Kernel,
}

fn main() -> ExitCode {
    match run(Task::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn run(task: Task) -> Result<()> {
    let sh = Shell::new()?;
    sh.change_dir(checkout());
    let rest: Vec<_> = std::env::args_os().skip(2).collect();
    match task {
        Task::Run(_) => frap(&["run", "--vm"], &rest),
        Task::Example { language } => example::run(&sh, language, Arch::from_environment()?),
        Task::Exec(_) => frap(&["vm", "exec"], &rest),
        Task::Build => {
            let kind = GuestKernel::from_environment()?;
            // In one go, so that sudo asks for a password only once.
            setup::require(&[setup::boot(kind.arch), kind.needs()].concat())?;
            let kernel = Kernel::build(kind)?;
            println!("{}\n{}", kernel.image.display(), kernel.module.display());
            Ok(())
        }
        Task::Test(suite) => suite.run(&sh),
        Task::Lint { module: false } => lint::everything(&sh),
        Task::Lint { module: true } => lint::module(&sh),
        Task::Bindings => bindings::regenerate(&sh),
        Task::Bench(_) => Ok(cmd!(sh, "cargo bench --workspace {rest...}").run()?),
        Task::Dist { trial } => match trial {
            None => dist::package(&sh).map(|path| println!("{}", path.display())),
            Some(Trial::Deb) => dist::trial::deb(&sh),
            Some(Trial::Cargo) => dist::trial::cargo(&sh),
            Some(Trial::Kernel) => dist::machine::trial(&sh),
        },
    }
}

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask is inside the checkout")
}

/// Becomes `frap`, in the caller's folder. It checks its input first, and then sets up and builds.
fn frap(command: &[&str], arguments: &[OsString]) -> Result<()> {
    let mut cargo = Command::new("cargo");
    cargo
        .args(["run", "--package", "frap", "--"])
        .args(command)
        .args(arguments);
    Err(cargo.exec()).context("cannot run cargo")
}

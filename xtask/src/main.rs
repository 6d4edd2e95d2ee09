//! `cargo xtask`: what it takes to run, test and package frap from a checkout.

mod bindings;
mod dist;
mod example;
mod layers;
mod lint;
mod test;

use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, bail};
use frap_vm::{Kernel, Variant, setup};
use xshell::{Shell, cmd};

const USAGE: &str = "\
Usage: cargo xtask TASK

  run FILE [OPTIONS]           Set up, build, then `frap run --vm FILE [OPTIONS]`
  example [c|rust]             Measure the example program, then run and check it
  exec [OPTIONS] -- COMMAND    Set up, build, then `frap vm exec ...`
  build                        Set up, then build the kernel and the module
  test                         Set up, lint, and run every test, those in the VM included
  test --kernel rt|debian      Run the VM tests under PREEMPT_RT, or on Debian's configuration
  test --debug-kernel          Stress the module under lockdep, KASAN and kmemleak
  lint [--module]              Check formatting, lints, types and docs; or only the module's
  bindings                     Regenerate kmod/include/frap.rs from frap.h
  bench [ARGUMENTS]            Run the benchmarks
  dist                         Build the Debian package
  dist --try deb|cargo         Install the last commit that way, and run an example
  dist --try kernel            Boot the kernel's packages in a new Debian system, as root

FRAP_KERNEL=debug, rt or debian selects that kernel for run, example, exec, build and bench.";

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    match dispatch(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn dispatch(arguments: &[OsString]) -> Result<()> {
    let sh = Shell::new()?;
    sh.change_dir(checkout());
    let words: Vec<_> = arguments
        .iter()
        .map(|word| word.to_str().unwrap_or_default())
        .collect();
    let rest = arguments.get(1..).unwrap_or_default();
    match words[..] {
        ["run", _, ..] => frap(&["run", "--vm"], rest),
        ["example"] | ["example", "c"] => example::run(&sh, example::Language::C),
        ["example", "rust"] => example::run(&sh, example::Language::Rust),
        ["exec", _, ..] => frap(&["vm", "exec"], rest),
        ["build"] => {
            let kernel = build(Variant::from_environment()?)?;
            println!("{}\n{}", kernel.image.display(), kernel.module.display());
            Ok(())
        }
        ["test"] => test::everything(&sh),
        ["test", "--debug-kernel"] => test::on_debug_kernel(&sh),
        ["test", "--kernel", name] => test::on_kernel(&sh, name.parse()?),
        ["lint"] => lint::everything(&sh),
        ["lint", "--module"] => lint::module(&sh),
        ["bindings"] => bindings::regenerate(&sh),
        ["bench", ..] => Ok(cmd!(sh, "cargo bench --workspace {rest...}").run()?),
        ["dist"] => {
            println!("{}", dist::package(&sh)?.display());
            Ok(())
        }
        ["dist", "--try", "deb"] => dist::trial::deb(&sh),
        ["dist", "--try", "cargo"] => dist::trial::cargo(&sh),
        ["dist", "--try", "kernel"] => dist::machine::trial(&sh),
        ["help" | "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        _ => bail!("expected one of these tasks\n\n{USAGE}"),
    }
}

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask is inside the checkout")
}

/// Installs what building and booting need, in one go, and builds.
fn build(variant: Variant) -> Result<Kernel> {
    setup::require(&[setup::BOOT, &variant.needs()].concat())?;
    Ok(Kernel::build_variant(variant)?)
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

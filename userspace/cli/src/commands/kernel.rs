//! `frap kernel build`: a patched Linux and the module, for a real machine.

use std::path::PathBuf;

use clap::{Subcommand, ValueHint};
use frap_kbuild::{Built, Change, MachineKernel};
use frap_vm::Arch;
use miette::{IntoDiagnostic, Result, miette};

use crate::status::Status;
use crate::{args, terminal};
use frap_report::table::Column::Left;
use frap_report::table::Table;

const EXAMPLE: &str = "\
It installs the compilers and tools that it needs, and never installs the kernel.

Examples:
  frap kernel build --deb
  frap kernel build --arch arm64 --deb
  frap kernel build --config board.config --rt --dry-run";

/// Build a kernel with the module, for a real machine
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Patch, configure and build Linux 6.12, and list each option that this changes
    #[command(after_help = EXAMPLE)]
    Build(Build),
}

#[derive(clap::Args)]
struct Build {
    /// The configuration to start from, plain or compressed [default: the running kernel's, or Debian's for another processor]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    /// The processor to build for [default: the configuration's]
    #[arg(long, value_parser = args::arch())]
    arch: Option<Arch>,
    /// Turn PREEMPT_RT on; a configuration that has it keeps it in any case
    #[arg(long)]
    rt: bool,
    /// Make Debian packages, in place of a folder to copy into the machine's root
    #[arg(long)]
    deb: bool,
    /// Where to put the result
    #[arg(short, long, value_name = "DIR", default_value = "frap-kernel", value_hint = ValueHint::DirPath)]
    output: PathBuf,
    /// Stop after listing the changed options
    #[arg(long)]
    dry_run: bool,
}

pub fn run(
    Args {
        action: Action::Build(args),
    }: Args,
) -> Result<Status> {
    let config = match args.config {
        Some(path) => path,
        None => MachineKernel::default_config(args.arch.unwrap_or(Arch::HOST))
            .map_err(|error| miette!(help = "name a configuration with --config", "{error}"))?,
    };
    let mut kernel = MachineKernel::from_config(&config).into_diagnostic()?;
    if let Some(arch) = args.arch.filter(|&arch| arch != kernel.arch()) {
        return Err(miette!(
            "{} is a configuration for {}, and not for {arch}",
            config.display(),
            kernel.arch()
        ));
    }
    if args.rt {
        kernel = kernel.real_time();
    }
    if args.deb {
        kernel = kernel.as_packages();
    }
    terminal::note(format!("frap: starting from {}", config.display()));
    if args.dry_run {
        terminal::print(listing(&kernel.changes().into_diagnostic()?))?;
        return Ok(Status::PASSED);
    }
    let mut listed = Ok(());
    let built = kernel.build(&args.output, |changes| {
        listed = terminal::print(listing(changes))
    });
    terminal::print(advice(&built.into_diagnostic()?, args.deb))?;
    listed.map(|()| Status::PASSED)
}

fn listing(changes: &[Change]) -> String {
    let headings = [
        (true, "frap changes these options:"),
        (
            false,
            "Kconfig changes these, to suit those above, the compilers and this version of Linux:",
        ),
    ];
    let parts = headings.into_iter().filter_map(|(asked, heading)| {
        let mut changes = changes
            .iter()
            .filter(|change| change.asked == asked)
            .peekable();
        changes.peek()?;
        let mut table = Table::new(["option", "was", "now"].map(Left));
        changes.for_each(|change| {
            table.row([&change.option, &change.from, &change.to].map(String::clone))
        });
        Some(format!("{heading}\n{table}"))
    });
    match changes {
        [] => "No option changes.".to_owned(),
        _ => parts.collect::<Vec<_>>().join("\n\n"),
    }
}

fn advice(built: &Built, packages: bool) -> String {
    let release = &built.release;
    // apt takes a path for a package's name unless it starts with a dot or a slash.
    let paths = built
        .paths
        .iter()
        .map(|path| format!("{:?}", PathBuf::from(".").join(path)));
    let paths = paths.collect::<Vec<_>>().join(" ");
    let steps = if packages {
        format!("apt install {paths}")
    } else {
        format!(
            "tar -C {paths} --owner=0 --group=0 -c . | tar -C / --keep-directory-symlink --no-overwrite-dir -x\n  \
             groupadd --force --system frap\n  # Make an initramfs for {release}, and add it to the boot loader."
        )
    };
    format!(
        "\nBuilt Linux {release}. It has not been installed. To do that, run as root:\n\n  {steps}\n  \
         adduser USER frap\n\nThen boot it with Secure Boot off, and run `frap doctor`."
    )
}

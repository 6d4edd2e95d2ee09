//! The `frap` command.

// Printing macros panic on a closed pipe; `terminal` does not.
#![deny(clippy::print_stdout, clippy::print_stderr)]
// Doc comments on options are help text, in which `[overheads]` is no link.
#![allow(rustdoc::broken_intra_doc_links)]

mod allowance;
mod analysis_options;
mod args;
mod batch;
mod commands;
mod guest;
mod input;
mod output;
mod program;
mod report;
mod status;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;

const AFTER_HELP: &str = "\
Exit status: 0 schedulable or passed, 1 not, 2 bad input or environment.

Example:
  frap analyze system.toml
  frap run system.toml --vm";

/// Real-time locking for multicore Linux, with timing that can be proved
#[derive(Parser)]
#[command(name = "frap", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    status::finish(Cli::parse().command.run())
}

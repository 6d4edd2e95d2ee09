//! `frap inside`: the guest's half of `--vm`. Only frap itself runs this.

use std::path::PathBuf;

use miette::Result;

use crate::status::Status;

/// Carry out the request in this file, and send the answer to the host
#[derive(clap::Args)]
pub struct Args {
    request: PathBuf,
}

pub fn run(args: Args) -> Result<Status> {
    frap_runner::serve(&args.request)?;
    Ok(Status::PASSED)
}

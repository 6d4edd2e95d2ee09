//! `frap inside`: the guest's half of `--vm`. Only frap itself runs this.

use std::fs::{self, File};
use std::path::PathBuf;

use clap::Subcommand;
use miette::{IntoDiagnostic, Result, WrapErr};

use crate::launch::Order;
use crate::status::Status;
use crate::{calibration, terminal};

#[derive(Subcommand)]
pub enum Action {
    /// Measure the overheads on these CPUs, and print them
    Calibrate {
        #[arg(long)]
        loaded: bool,
        cpus: Vec<usize>,
    },
    /// Carry out the order in this file, and send the records to the host
    Trace { order: PathBuf },
}

pub fn run(action: Action) -> Result<Status> {
    match action {
        Action::Calibrate { loaded, cpus } => {
            terminal::print_json(&calibration::measure_here(&cpus, loaded)?)?
        }
        Action::Trace { order } => {
            let order: Order =
                serde_json::from_slice(&fs::read(order).into_diagnostic()?).into_diagnostic()?;
            let port = File::options()
                .write(true)
                .open(std::env::var_os("FRAP_DATA").unwrap_or_default());
            order.carry_out(port.into_diagnostic().wrap_err("cannot reach the host")?)?;
        }
    }
    Ok(Status::PASSED)
}

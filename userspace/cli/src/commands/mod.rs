//! The commands, one in each file.

mod analyze;
mod assign;
mod completions;
mod doctor;
mod experiment;
mod generate;
mod inside;
mod kernel;
mod load;
mod man;
mod measure;
mod overheads;
mod run;
mod simulate;
mod spin;
mod vm;

use clap::Subcommand;
use miette::Result;

use crate::status::Status;

/// Each command's summary is the doc comment of its `Args`.
#[derive(Subcommand)]
pub enum Command {
    Analyze(analyze::Args),
    Assign(assign::Args),
    Generate(generate::Args),
    Simulate(simulate::Args),
    Experiment(experiment::Args),
    Vm(vm::Args),
    Measure(measure::Args),
    Run(run::Args),
    Load(load::Args),
    Spin(spin::Args),
    Overheads(overheads::Args),
    Kernel(kernel::Args),
    Doctor(doctor::Args),
    Completions(completions::Args),
    Man(man::Args),
    #[command(hide = true)]
    Inside(inside::Args),
}

impl Command {
    pub fn run(self) -> Result<Status> {
        match self {
            Self::Analyze(args) => analyze::run(args),
            Self::Assign(args) => assign::run(args),
            Self::Generate(args) => generate::run(args),
            Self::Simulate(args) => simulate::run(args),
            Self::Experiment(args) => experiment::run(args),
            Self::Vm(args) => vm::run(args),
            Self::Load(args) => load::run(args),
            Self::Measure(args) => measure::run(args),
            Self::Inside(args) => inside::run(args),
            Self::Run(args) => run::run(args),
            Self::Spin(args) => spin::run(args),
            Self::Overheads(args) => overheads::run(args),
            Self::Kernel(args) => kernel::run(args),
            Self::Doctor(args) => doctor::run(args),
            Self::Completions(args) => completions::run(args),
            Self::Man(args) => man::run(args),
        }
    }
}

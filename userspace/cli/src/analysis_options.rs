//! The options that `frap analyze` and `frap assign` share.

use clap::Args;
use frap_analysis::Budget;

use crate::allowance::Allowance;
use crate::input::Input;

/// Flatten this into a command that prints bounds.
#[derive(Args, Debug)]
pub struct Options {
    #[command(flatten)]
    pub allowance: Allowance,

    /// Never settle for coarser bounds on a very large system, however long that takes
    #[arg(long)]
    thorough: bool,

    /// Print JSON, one line for each system
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub input: Input,
}

impl Options {
    /// For each analysis.
    pub fn budget(&self) -> Budget {
        if self.thorough {
            Budget::UNLIMITED
        } else {
            Budget::STANDARD
        }
    }
}

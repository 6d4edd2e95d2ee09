//! `--allowance`: room for the kernel's overhead, as `frap run` leaves it.

use std::borrow::Cow;

use clap::Args;
use frap_model::{Description, Duration, System};
use miette::{IntoDiagnostic, Result, WrapErr};

use crate::args;

/// Flatten this into a command that should be able to see a system as `frap run` will.
#[derive(Args, Debug)]
pub struct Allowance {
    /// Add this to each job and critical section for the kernel's overhead, as frap run does
    #[arg(long, value_name = "TIME", value_parser = args::time)]
    allowance: Option<Duration>,
}

impl Allowance {
    /// Zero if none was asked for.
    pub fn time(&self) -> Duration {
        self.allowance.unwrap_or_default()
    }

    /// `system` with the allowance added, if one was asked for.
    pub fn charge<'a>(&self, system: &'a System) -> Result<Cow<'a, System>> {
        Ok(match self.allowance {
            Some(allowance) => Cow::Owned(
                (system
                    .with_allowance(allowance, allowance)
                    .into_diagnostic())
                .wrap_err("cannot add the allowance")?,
            ),
            None => Cow::Borrowed(system),
        })
    }
}

/// Puts the times of `original` back into `assigned`, which was made from it with an allowance.
pub fn refund(assigned: &mut Description, original: &Description) {
    for (task, original) in assigned.tasks.iter_mut().zip(&original.tasks) {
        (task.wcet, task.non_preemptive) = (original.wcet, original.non_preemptive);
        for (request, original) in task.requests.iter_mut().zip(&original.requests) {
            request.length = original.length;
        }
    }
}

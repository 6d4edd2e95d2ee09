//! The kernel's costs, as a run counts them.

use frap_check::{Slack, Terms, Workload};
use frap_model::{Duration, Protocol, System};
use frap_vm::Clock;
use miette::{IntoDiagnostic, Result};

use crate::bounds::KernelCosts;
use crate::guest::Guest;
use crate::{allowance, args, calibration};

/// What a user may state in place of having it measured.
#[derive(clap::Args)]
pub struct Stated {
    /// Add this to each job and critical section for the kernel's costs, in place of measuring them
    #[arg(long, value_name = "TIME", value_parser = args::time)]
    allowance: Option<Duration>,
    /// How long the kernel may take to run the most urgent task [default: what its overheads add up to]
    #[arg(long, value_name = "TIME", value_parser = args::time)]
    tolerance: Option<Duration>,
}

#[derive(Clone)]
pub struct Costs {
    /// The system with all of them added.
    pub charged: System,
    pub measured: bool,
    pub allowance: Duration,
    pub terms: Terms,
}

impl Costs {
    pub fn new(
        system: &System,
        stated: &Stated,
        guest: &Guest,
        workload: Workload,
    ) -> Result<Self> {
        // The host can stall a guest's CPU for any time, so no time means anything there.
        let timed = guest.clock() != Some(Clock::Host);
        let has_own = system.overheads().is_some() || stated.allowance.is_some();
        let needed = timed && (!has_own || stated.tolerance.is_none());
        let calibrated = needed
            .then(|| calibration::charge(system, guest))
            .transpose()?;
        let tolerance_of = |system: &System| frap_rig::tolerance(system, guest.takes_turns());
        let derived = calibrated
            .as_ref()
            .map(tolerance_of)
            .max(Some(tolerance_of(system)));
        let tolerance = stated.tolerance.or(derived).filter(|_| timed);

        let allowance = stated.allowance.unwrap_or_default();
        // Kernel time that a small table or allowance leaves out is still not the program's fault.
        let real = match &calibrated {
            Some(calibrated) => Slack::charged(calibrated, Duration::ZERO),
            None => Slack::flat(tolerance.unwrap_or_default()),
        };
        // Where CPUs take turns, a job's time also holds the kernel's work on the others.
        let slack =
            Some(Slack::charged(system, allowance).max(real)).filter(|_| !guest.takes_turns());
        let measured = calibrated.filter(|_| !has_own);
        Ok(Self {
            charged: allowance::charge(measured.as_ref().unwrap_or(system), allowance)?,
            measured: measured.is_some(),
            allowance,
            terms: Terms::new(workload, tolerance, slack),
        })
    }

    /// Those of a program that turns out to enter the kernel for every lock, if they are higher.
    pub fn for_numbered_locks(&self) -> Result<Option<Self>> {
        if self.terms.workload != Workload::Program
            || (self.charged.overheads()).is_none_or(|table| table.fast_path.is_zero())
        {
            return Ok(None);
        }
        let charged = self.charged.without_fast_path().into_diagnostic()?;
        Ok(Some(Self { charged, ..*self }))
    }

    pub fn included(&self, protocol: Protocol) -> KernelCosts {
        KernelCosts::new(&self.charged, protocol, self.allowance)
    }

    pub fn sentence(&self, protocol: Protocol) -> String {
        let included = self.included(protocol);
        match self.measured {
            true => format!(
                "The bounds include the overheads that were measured on this kernel.{}",
                included.assumption()
            ),
            false => included.sentence(),
        }
    }
}

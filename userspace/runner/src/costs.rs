//! The kernel's costs, as a run counts them.

use frap_model::{Duration, System};
use frap_trace::{Slack, Tolerances, Workload, reaction_time};
use frap_vm::Platform;

use crate::calibration_cache::CachedOverheads;
use crate::{Result, Target};

/// What a user may state in place of having it measured.
#[derive(Clone, Copy, Debug, Default)]
pub struct StatedCosts {
    /// Added to each job and critical section.
    pub allowance: Option<Duration>,
    /// How long the kernel may take to run the most urgent task.
    pub tolerance: Option<Duration>,
}

/// The kernel's costs in the bounds of a run, and in its judging.
#[derive(Clone, Debug)]
pub struct Costs {
    /// The system with all of them added.
    pub charged: System,
    /// Whether its overheads were measured, and not given.
    pub measured: bool,
    /// What was added to each job and critical section.
    pub allowance: Duration,
    /// What the judge allows for them.
    pub tolerances: Tolerances,
}

impl Costs {
    /// This measures the target's overheads if they are needed and not known.
    pub fn new(
        system: &System,
        stated: StatedCosts,
        target: &Target,
        workload: Workload,
    ) -> Result<Self> {
        let timed = target.platform() != Platform::HostClock;
        let take_turns = target.platform() == Platform::Turns;
        let has_own = system.overheads().is_some() || stated.allowance.is_some();
        let needed = timed && (!has_own || stated.tolerance.is_none());
        let calibrate = || {
            if let Target::Here(_) = target {
                frap_uapi::proc::activate()?;
            }
            CachedOverheads::new(system, target)?
                .charge("--overheads or --allowance, and --tolerance")
        };
        let calibrated = needed.then(calibrate).transpose()?;
        let derived = calibrated
            .iter()
            .chain([system])
            .map(|system| reaction_time(system, take_turns));
        let reaction = stated.tolerance.or(derived.max()).filter(|_| timed);

        let allowance = stated.allowance.unwrap_or_default();
        // Kernel time that a small table or allowance leaves out is still not the program's fault.
        let real = match &calibrated {
            Some(calibrated) => Slack::charged(calibrated, Duration::ZERO),
            None => Slack::flat(reaction.unwrap_or_default()),
        };
        // Where CPUs take turns, a job's time also holds the kernel's work on the others.
        let slack = (timed && !take_turns).then(|| Slack::charged(system, allowance).max(real));
        let measured = calibrated.filter(|_| !has_own);
        Ok(Self {
            charged: measured
                .as_ref()
                .unwrap_or(system)
                .with_allowance(allowance, allowance)?,
            measured: measured.is_some(),
            allowance,
            tolerances: Tolerances {
                workload,
                reaction,
                slack,
            },
        })
    }

    /// Those of a program that turns out to enter the kernel for every lock, if they are higher.
    pub(crate) fn for_numbered_locks(&self) -> Result<Option<Self>> {
        if self.tolerances.workload != Workload::Program
            || (self.charged.overheads()).is_none_or(|table| table.fast_path.is_zero())
        {
            return Ok(None);
        }
        let charged = self.charged.without_fast_path()?;
        Ok(Some(Self { charged, ..*self }))
    }
}

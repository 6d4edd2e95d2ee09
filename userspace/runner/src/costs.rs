//! The kernel's costs, as a run counts them.

use frap_model::{Duration, System};
use frap_trace::{Slack, Tolerances, Workload, reaction_time};
use frap_vm::Platform;

use crate::calibration_cache::CachedOverheads;
use crate::doctor::cpus_of;
use crate::{Result, Target};

/// What a user may state in place of having it measured.
#[derive(Clone, Copy, Debug, Default)]
pub struct StatedCosts {
    /// Added to each job and critical section.
    pub allowance: Option<Duration>,
    /// How long the kernel may take to run the most urgent task.
    pub tolerance: Option<Duration>,
    /// Whether the system's overheads were chosen for this command, and so stay on any machine.
    pub chose_overheads: bool,
}

/// The kernel's costs in the bounds of a run, and in its judging.
#[derive(Clone, Debug)]
pub struct Costs {
    /// The system with all of them added.
    pub charged: System,
    /// Whether its overheads were measured on the machine that runs it.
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
        let (system, calibrated) = if timed {
            with_calibration(system, stated, target)?
        } else {
            (system.clone(), None)
        };
        let is_calibrated = |table| calibrated.as_ref().and_then(System::overheads) == Some(table);
        let derived = calibrated.iter().chain([&system]).map(reaction_time);
        let reaction = stated.tolerance.or(derived.max()).filter(|_| timed);

        let allowance = stated.allowance.unwrap_or_default();
        // Kernel time that a small table or allowance leaves out is still not the program's fault.
        let real = match &calibrated {
            Some(calibrated) => Slack::charged(calibrated, Duration::ZERO),
            None => Slack::flat(reaction.unwrap_or_default()),
        };
        // Where CPUs take turns, a job's time also holds the kernel's work on the others.
        let slack = (timed && target.platform() != Platform::Turns)
            .then(|| Slack::charged(&system, allowance).max(real));
        Ok(Self {
            charged: system.with_allowance(allowance, allowance)?,
            measured: system.overheads().is_some_and(is_calibrated),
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

/// The system with the overheads that its bounds are to have, and with those of the target if they
/// are needed or known.
fn with_calibration(
    system: &System,
    stated: StatedCosts,
    target: &Target,
) -> Result<(System, Option<System>)> {
    let cached = CachedOverheads::new(system, cpus_of(system), target)?;
    let replace = match system.overheads() {
        Some(table) if cached.are(table) => return Ok((system.clone(), Some(system.clone()))),
        Some(_) => cached.replace_table_of(system, stated.chose_overheads),
        None => stated.allowance.is_none(),
    };
    if !replace && stated.tolerance.is_some() {
        return Ok((system.clone(), None));
    }
    if let Target::Here(_) = target {
        frap_uapi::proc::activate()?;
    }
    let table = cached.table("--overheads or --allowance, and --tolerance")?;
    let calibrated = system.with_overheads(Some(table))?;
    Ok((
        if replace { &calibrated } else { system }.clone(),
        Some(calibrated),
    ))
}

//! Starting a program in its system for good, with no tracing.

use std::os::unix::process::CommandExt;
use std::process::Command;

use frap_analysis::{Analysis, Budget, Solver, analyze, analyze_table};
use frap_model::{PosixNames, PreemptedWaiter, Protocol, System};
use frap_uapi::proc;
use frap_vm::Platform;

use crate::calibration_cache::CachedOverheads;
use crate::doctor::cpus_of;
use crate::posix::{Preload, language_of};
use crate::processes::cannot_start;
use crate::{Error, Result, Setup, Target};

/// A program and its system, analysed for this machine.
pub struct Deployment {
    /// The system, with the kernel's costs.
    pub system: System,
    /// Its bounds.
    pub analysis: Analysis,
    posix: bool,
    forced: bool,
}

/// A system that is in the kernel, and the program that is to run in it.
pub struct Loaded {
    /// Whether a thread that does not begin its task by name will be refused.
    pub named_only: bool,
    program: Command,
}

impl Deployment {
    /// This measures the kernel's overheads if they are not known, unless the user chose those of
    /// `system` for this command. If it is `forced`, it goes on where the bounds would not hold.
    pub fn new(
        (system, chose_overheads): (&System, bool),
        protocol: Protocol,
        program: &Command,
        posix: bool,
        forced: bool,
    ) -> Result<Self> {
        let mut description = with_costs(system, chose_overheads, forced)?
            .description()
            .clone();
        let names = &mut description.posix;
        if posix {
            names.language = language_of(program.get_program()).or(names.language.take());
        } else if !forced && *names != PosixNames::default() {
            return Err(Error::Curable {
                problem: "the file has a [posix] table, so without --posix its program would run with no bound".to_owned(),
                cure: "add --posix; if the program now calls frap itself, remove that table".to_owned(),
            });
        }
        let system = System::new(description)?;
        let analysis = analyze(&system, protocol, Solver::default(), Budget::UNLIMITED);
        Ok(Self {
            system,
            analysis,
            posix,
            forced,
        })
    }

    /// Makes the system, which is from `file`, with the calling thread as its first member.
    pub fn load(&self, file: String, mut program: Command) -> Result<Loaded> {
        let setup = Setup {
            protocol: self.analysis.protocol,
            file,
            longest_busy: self.analysis.longest_busy_period(),
            posix: self.posix,
            named_only: !self.forced && self.needs_fast_path()?,
            ..Setup::new(&self.system, &self.analysis.table)
        };
        if self.posix {
            Preload::to_run(&setup, &mut program, false)?;
        }
        setup.load()?;
        Ok(Loaded {
            named_only: setup.named_only,
            program,
        })
    }

    /// Whether a schedulable system would fail if its program took every lock in the kernel.
    fn needs_fast_path(&self) -> Result<bool> {
        // Where waiters keep their places, the bounds charge the kernel for every lock in any case.
        if self.analysis.protocol.properties().preempted_waiter != PreemptedWaiter::Cancelled {
            return Ok(false);
        }
        let by_number = self.system.without_fast_path()?;
        Ok(!analyze_table(&by_number, &self.analysis.table, Solver::default()).schedulable())
    }
}

impl Loaded {
    /// Becomes the program, or says why that failed.
    pub fn exec(mut self) -> Error {
        let cause = self.program.exec();
        cannot_start(&self.program, &cause)
    }
}

/// The system with the kernel's costs: its own table, those measured before, or those measured now.
fn with_costs(system: &System, chose_overheads: bool, forced: bool) -> Result<System> {
    let target = Target::here();
    if target.platform() == Platform::HostClock {
        return Ok(system.clone());
    }
    let overheads = CachedOverheads::new(system, cpus_of(system), &target)?;
    if system.overheads().is_some() && !overheads.replace_table_of(system, chose_overheads) {
        Ok(system.clone())
    } else if !overheads.would_disturb()? {
        Ok(system.with_overheads(Some(overheads.table("--overheads")?))?)
    } else if forced {
        Ok(system.with_overheads(None)?)
    } else {
        Err(Error::Curable {
            problem: format!(
                "CPUs are in use by {}. The kernel's overheads on this system's are not known, and \
                 measuring them now would disturb another system that is running",
                proc::users_of(|_| true)?
            ),
            cure: "give a table with --overheads; `frap overheads -o FILE` measures one while no \
                   system is running"
                .to_owned(),
        })
    }
}

//! Where work runs: on this machine, or in a guest that is booted for it.

use std::path::Path;
use std::time::Duration;

use frap_model::Cpu;
use frap_trace::journal::{self, Sink, Trailer};
use frap_vm::{Platform, Vm};

use crate::overheads::{self, Calibration};
use crate::request::{Request, WrittenSetup};
use crate::{Result, Setup, Work};

/// A program may take this long to begin its first task.
const START_UP: Duration = Duration::from_secs(32);

/// Where work runs.
#[derive(Clone, Debug)]
pub enum Target {
    /// This machine, which may itself be a guest.
    Here(Platform),
    /// A new guest with these settings, and as many processors as the work needs.
    Guest(Vm),
}

impl Target {
    /// This machine.
    pub fn here() -> Self {
        Self::Here(frap_vm::platform_here())
    }

    /// What work runs on there.
    pub fn platform(&self) -> Platform {
        match self {
            Self::Here(platform) => *platform,
            Self::Guest(vm) => vm.platform(),
        }
    }

    /// Runs `work` as the tasks of `setup` or, with none, under Linux's own policies. A guest has `cpus`
    /// processors and only records, so `sink` gets the records here.
    pub fn record(
        &self,
        work: &Work,
        setup: Option<&Setup>,
        cpus: usize,
        sink: Sink,
    ) -> Result<Trailer> {
        let vm = match self {
            Self::Here(platform) => return work.record(setup, *platform, sink),
            Self::Guest(vm) => sized(vm, cpus, work.duration.saturating_add(START_UP)),
        };
        // A system that the kernel cannot take is refused before the boot.
        setup.map(Setup::config).transpose()?;
        let request = Request::Record {
            work: work.clone(),
            setup: setup.map(WrittenSetup::new),
        };
        request.send(vm, |answer| journal::read(answer, sink))
    }

    /// Measures all that `frap overheads` shows, for `duration` each with and, if `loaded`, beside a
    /// background load. A guest has `cpus` processors. The traces go to the folder `save`.
    pub fn measure_overheads(
        &self,
        cpus: usize,
        duration: Duration,
        loaded: bool,
        save: Option<&Path>,
    ) -> Result<Calibration> {
        let vm = match self {
            Self::Here(platform) => return Calibration::in_full(duration, loaded, save, *platform),
            Self::Guest(vm) => sized(vm, cpus, duration.saturating_mul(2)),
        };
        let save = save.map(Path::canonicalize).transpose()?;
        let vm = save.iter().fold(vm, Vm::share);
        calibration_from(
            vm,
            &Request::Overheads {
                duration,
                loaded,
                save,
            },
        )
    }

    /// Measures the overheads on these of a system's `processors`.
    pub(crate) fn calibrate(
        &self,
        processors: usize,
        cpus: &[Cpu],
        loaded: bool,
    ) -> Result<Calibration> {
        match self {
            Self::Here(platform) => Calibration::for_system(cpus, loaded, *platform),
            Self::Guest(vm) => {
                let vm = sized(vm, processors, overheads::FOR_A_SYSTEM * 4);
                calibration_from(
                    vm,
                    &Request::Calibrate {
                        cpus: cpus.to_vec(),
                        loaded,
                    },
                )
            }
        }
    }

    /// The [identity](Vm::identity) of the guest, which is the same from outside and from inside.
    pub(crate) fn identity(&self, processors: usize) -> Result<Option<String>> {
        Ok(match self {
            Self::Here(_) => frap_vm::identity_here(),
            Self::Guest(vm) => Some(
                sized(vm, processors, Duration::ZERO)
                    .identity()
                    .map_err(frap_vm::Error::from)?,
            ),
        })
    }
}

fn sized(vm: &Vm, cpus: usize, duration: Duration) -> Vm {
    vm.clone()
        .cpus(cpus.try_into().unwrap_or(u32::MAX))
        .time_limit_for(duration)
}

fn calibration_from(vm: Vm, request: &Request) -> Result<Calibration> {
    request.send(vm, |answer| {
        Ok(serde_json::from_reader(std::io::BufReader::new(answer))?)
    })
}

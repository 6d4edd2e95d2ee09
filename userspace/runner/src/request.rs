//! What frap asks of its own copy in a guest, and how the answer comes back.

use std::io::{self, PipeReader};
use std::path::PathBuf;
use std::time::Duration;

use frap_model::Cpu;
use frap_vm::Vm;
use serde::{Deserialize, Serialize};

use crate::{Error, Result, Setup, Work, interruption};

/// The guest's variables of these names are its own, as are those that start with `FRAP_`.
const NOT_PASSED_ON: [&str; 5] = ["PATH", "PWD", "OLDPWD", "SHLVL", "_"];

#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
    /// Measure the overheads that a system on these processors is charged. The answer is JSON.
    Calibrate { cpus: Vec<Cpu>, loaded: bool },
    /// Measure all that `frap overheads` shows. The answer is JSON.
    Overheads {
        duration: Duration,
        loaded: bool,
        save: Option<PathBuf>,
    },
    /// Run some work. The answer is its recording.
    Record {
        work: Work,
        setup: Option<WrittenSetup>,
    },
}

/// A [`Setup`] that owns its system.
#[derive(Serialize, Deserialize)]
pub(crate) struct WrittenSetup {
    /// As JSON, with every spin priority written out.
    pub system: String,
    pub file: String,
    pub protocol: String,
    pub longest_busy_ns: u64,
    pub discovers: bool,
}

impl WrittenSetup {
    pub(crate) fn new(setup: &Setup) -> Self {
        Self {
            system: frap_formats::to_json(&setup.system.describe(setup.table), None),
            file: setup.file.clone(),
            protocol: setup.protocol.to_string(),
            longest_busy_ns: setup.longest_busy.as_ns(),
            discovers: setup.discovers,
        }
    }
}

impl Request {
    /// Boots `vm` to carry this out. `read` gets the answer as it comes.
    pub(crate) fn send<T: Send>(
        &self,
        vm: Vm,
        read: impl FnOnce(PipeReader) -> io::Result<T> + Send,
    ) -> Result<T> {
        let request = serde_json::to_vec(self).map_err(io::Error::from)?;
        let is_foreign = vm.kind().map_err(frap_vm::Error::from)?.arch.is_foreign();
        let foreign = is_foreign
            .then(|| vm.frap())
            .transpose()
            .map_err(frap_vm::Error::from)?;
        let command = [
            foreign.flatten().map_or_else(std::env::current_exe, Ok)?,
            "inside".into(),
            frap_vm::REQUEST_FILE.into(),
        ];
        // Half a calibration is of no use, and nor is half a kernel, so there Ctrl-C just ends frap.
        if let Self::Record { .. } = self {
            vm.kernel().map_err(frap_vm::Error::from)?;
            interruption::catch(&[libc::SIGINT])?;
        }
        // A program gets the variables that it would here, so far as a shell can pass them on.
        let variables = std::env::vars_os().filter(|(name, _)| {
            let is_own = name.as_encoded_bytes().starts_with(b"FRAP_")
                || NOT_PASSED_ON.iter().any(|own| name == own);
            frap_vm::is_variable_name(name) && !is_own
        });
        let vm = variables.fold(vm, |vm, (name, value)| vm.env(name, value));
        let (reader, writer) = io::pipe()?;
        let (output, answer) = std::thread::scope(|scope| {
            let answer = scope.spawn(|| read(reader));
            (
                vm.run_request(command, &request, writer, interruption::take),
                answer.join(),
            )
        });
        let output = output?;
        if output.ran_out_of_memory() {
            return Err(Error::Curable {
                problem: vm.lack_of_memory(),
                cure: frap_vm::MORE_MEMORY.to_owned(),
            });
        }
        match (
            output.status,
            answer.unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        ) {
            // The guest has said why.
            (2, _) => Err(Error::Invalid(
                "the run could not be made in the guest".to_owned(),
            )),
            (_, answer) => answer.map_err(|cause| {
                Error::Invalid(format!("cannot follow the run in the guest: {cause}"))
            }),
        }
    }
}

//! What runs as a system's tasks, and running it on this machine.

use std::ffi::OsString;
use std::io;
use std::process::{Command, Stdio};
use std::time::Duration;

use frap_trace::Workload;
use frap_trace::journal::{Sink, Trailer};
use frap_vm::Platform;
use serde::{Deserialize, Serialize};

use crate::pacer::Pauses;
use crate::program::record_program;
use crate::synthetic::record_synthetic;
use crate::{Error, Result, Setup, interruption, posix};

/// Where a program's output goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProgramOutput {
    /// Where frap's own does.
    #[default]
    Inherited,
    /// All to standard error, since frap's standard output is JSON.
    Diverted,
    /// Nowhere.
    Discarded,
}

/// What runs as a system's tasks, and for how long.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Work {
    /// A program and its arguments. Without one, a synthetic thread runs for each task.
    pub program: Vec<OsString>,
    /// Whether the program is an unmodified POSIX one.
    pub posix: bool,
    /// Where its output goes.
    pub output: ProgramOutput,
    /// Decides where in each synthetic job its requests fall.
    pub seed: u64,
    /// How long it runs, unless the program ends sooner.
    pub duration: Duration,
}

impl Work {
    /// Whether it is a program.
    pub fn workload(&self) -> Workload {
        if self.program.is_empty() {
            Workload::Synthetic
        } else {
            Workload::Program
        }
    }

    /// The command that starts the program, if there is one.
    pub fn command(&self) -> Option<Command> {
        let (program, arguments) = self.program.split_first()?;
        let mut command = Command::new(program);
        command.args(arguments);
        match self.output {
            ProgramOutput::Inherited => &mut command,
            ProgramOutput::Diverted => command.stdout(io::stderr()),
            ProgramOutput::Discarded => command.stdout(Stdio::null()).stderr(Stdio::null()),
        };
        Some(command)
    }

    /// Runs it as the tasks of `setup`. With none, a POSIX program runs under Linux's own policies.
    /// This takes over `SIGINT` and `SIGTERM`.
    pub(crate) fn record(
        &self,
        setup: Option<&Setup>,
        platform: Platform,
        sink: Sink,
    ) -> Result<Trailer> {
        interruption::catch(&[libc::SIGINT, libc::SIGTERM])?;
        match (setup, self.command()) {
            (Some(setup), Some(program)) => {
                let setup = Setup {
                    posix: self.posix,
                    ..setup.clone()
                };
                record_program(&setup, program, self.duration, platform, sink)
            }
            (Some(setup), None) => {
                record_synthetic(setup, self.seed, self.duration, Pauses::on(platform), sink)
            }
            (None, Some(program)) => posix::watch(program, self.duration, sink),
            (None, None) => Err(Error::Invalid("there is no program".to_owned())),
        }
    }
}

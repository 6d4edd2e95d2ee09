//! Running one command in a freshly booted guest.

use std::ffi::OsStr;
use std::io::{self, Write};

use crate::emulator::Accelerator;
use crate::invocation::{Input, Invocation};
use crate::session::{self, Sink};
use crate::{Clock, Error, Output, Result, Vm, kvm};

impl Vm {
    /// Runs a program with its arguments, which no shell interprets, and captures its output.
    pub fn output(&self, command: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Output> {
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        match self.stream(command, &mut stdout, &mut stderr) {
            Ok(output) => Ok(Output {
                stdout,
                stderr,
                ..output
            }),
            Err(Error::Guest { failure, log, .. }) => {
                let output = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
                Err(Error::Guest {
                    failure,
                    log,
                    output,
                })
            }
            Err(other) => Err(other),
        }
    }

    /// Like [`Vm::output`], but writes the output to `stdout` and `stderr` as it comes.
    pub fn stream(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        mut stdout: impl Write + Send,
        mut stderr: impl Write + Send,
    ) -> Result<Output> {
        let invocation = Invocation::new(self, command, Input::None)?;
        self.launch(invocation, [&mut stdout, &mut stderr, &mut io::sink()])
    }

    /// Like [`Vm::run`], for a command that finds `request` in [`REQUEST_FILE`](crate::REQUEST_FILE).
    /// What it writes to the device that `$FRAP_DATA` names goes to `answer` as it comes. Once
    /// `is_interrupted` has said so, it can read a byte from that device.
    pub fn run_request(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        request: &[u8],
        mut answer: impl Write + Send,
        is_interrupted: fn() -> bool,
    ) -> Result<Output> {
        let invocation = Invocation {
            request,
            is_interrupted: Some(is_interrupted),
            ..Invocation::new(self, command, Input::own_or(Input::None))?
        };
        self.launch(
            invocation,
            [&mut io::stdout(), &mut io::stderr(), &mut answer],
        )
    }

    /// Like [`Vm::output`], but with this process's standard output and error, and its standard
    /// input unless that is a terminal.
    pub fn run(&self, command: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Output> {
        self.with_own_streams(command, Input::None)
    }

    /// Like [`Vm::run`], but if this process has a terminal, the command takes it over.
    pub fn interact(&self, command: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Output> {
        self.with_own_streams(command, Input::Terminal)
    }

    fn with_own_streams(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        at_terminal: Input,
    ) -> Result<Output> {
        let invocation = Invocation::new(self, command, Input::own_or(at_terminal))?;
        self.launch(
            invocation,
            [&mut io::stdout(), &mut io::stderr(), &mut io::sink()],
        )
    }

    /// The sinks are for standard output, standard error and data.
    fn launch(&self, invocation: Invocation, sinks: [Sink; 3]) -> Result<Output> {
        let kernel = self.kernel()?;
        let accelerator = match self.clock {
            Clock::Virtual => Accelerator::Counted {
                shift: self.shift,
                lockstep: self.lockstep,
            },
            Clock::Host if !invocation.arch.is_foreign() && kvm::works(&kernel)? => {
                Accelerator::Kvm
            }
            Clock::Host => Accelerator::Threads,
        };
        session::run(&invocation, &kernel, accelerator, sinks)
    }
}

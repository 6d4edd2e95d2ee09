//! A user's program on the command line, and what is checked before it starts.

use std::ffi::OsString;

use clap::{Args, ValueHint};
use frap_model::{Duration, System};
use frap_report::text;
use frap_runner::{Platform, ProgramOutput, Target, Work, doctor, posix};
use miette::Result;

use crate::{args, terminal};

/// Flatten this, last, into a command that can start a user's program.
#[derive(Args, Debug)]
pub struct Program {
    /// The program is an unmodified one, with POSIX threads and mutexes
    #[arg(long, requires = "program")]
    pub posix: bool,
    /// The program to start, with its arguments, which no shell interprets
    #[arg(last = true, value_name = "PROGRAM", value_hint = ValueHint::CommandWithArguments)]
    pub program: Vec<OsString>,
}

/// Flatten this into a command that traces a run.
#[derive(Args, Debug)]
pub struct Length {
    /// How long the tasks run, unless the program ends sooner
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = args::positive_time)]
    pub duration: Duration,
}

impl Program {
    /// The program as work. Under `--json` it must leave standard output to frap.
    pub fn work(&self, json: bool) -> Work {
        Work {
            program: self.program.clone(),
            posix: self.posix,
            output: if json {
                ProgramOutput::Diverted
            } else {
                ProgramOutput::Inherited
            },
            ..Work::default()
        }
    }

    /// Fails if `--posix` cannot work with this program, or cannot run it as `system`.
    pub fn check(&self, system: Option<&System>) -> Result<()> {
        let Some(program) = self.program.first() else {
            return Ok(());
        };
        if self.posix {
            posix::check_program(program, system)?;
            if let Some(system) = system {
                posix::check_names(system, program)?;
            }
        } else if system.is_some_and(|system| !system.description().posix.builds.is_empty()) {
            terminal::note(
                "note: the file was measured from a POSIX program, which needs --posix here too",
            );
        }
        Ok(())
    }

    /// Says so if the program cannot be timed on `target`.
    pub fn note_turns(&self, target: &Target) {
        if !self.program.is_empty() && target.platform() == Platform::Turns {
            terminal::note(
                "note: this guest is not in lockstep, so a busy thread holds up every CPU, and no job is held to the times in its file; boot it with --lockstep",
            );
        }
    }
}

/// If the target is this machine, fails unless the protocol can hold on it, and shows the warnings.
pub fn review_machine(system: &System, target: &Target) -> Result<()> {
    if let Target::Here(_) = target {
        let warnings = doctor::require(&doctor::cpus_of(system))?;
        warnings.iter().map(text::warning).for_each(terminal::note);
    }
    Ok(())
}

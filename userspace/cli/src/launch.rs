//! A traced run of a system, on this machine or in a guest.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::Command;

use clap::{Args, ValueHint};
use frap_formats::{OpenOptions, ReadOptions, Source};
use frap_model::{Duration, SpinTable, System};
use frap_rig::{Ending, Setup, Sink, posix, stream};
use miette::{IntoDiagnostic, Result, WrapErr, miette};
use serde::{Deserialize, Serialize};

use crate::guest::{self, Guest, kernel_error};
use crate::{args, health, terminal};

/// The guest's variables of these names are its own.
const NOT_PASSED_ON: [&str; 6] = ["PATH", "PWD", "OLDPWD", "SHLVL", "_", "FRAP_"];
/// A program may take this long to begin its first task.
const START_UP: std::time::Duration = std::time::Duration::from_secs(32);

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

impl Program {
    /// Fails if `--posix` cannot work with this program, or cannot run it as `system`.
    pub fn check(&self, system: Option<&System>) -> Result<()> {
        let Some(program) = self.program.first() else {
            return Ok(());
        };
        if !self.posix {
            if system.is_some_and(|it| !it.description().posix.builds.is_empty()) {
                terminal::note(
                    "note: the file was measured from a POSIX program, which needs --posix here too",
                );
            }
            return Ok(());
        }
        posix::check_program(program, system).into_diagnostic()?;
        system
            .map_or(Ok(()), |it| posix::check_names(it, program))
            .into_diagnostic()
    }
}

/// Flatten this into a command that traces a run.
#[derive(Args, Debug)]
pub struct Length {
    /// How long the tasks run, unless the program ends sooner
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = args::positive_time)]
    pub duration: Duration,
}

/// The command for `words`, if there are any. Under `--json` it must leave standard output to frap.
pub fn command_for(words: &[OsString], json: bool) -> Option<Command> {
    let (program, arguments) = words.split_first()?;
    let mut command = Command::new(program);
    command.args(arguments);
    if json {
        command.stdout(io::stderr());
    }
    Some(command)
}

/// What runs as the system's tasks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Work {
    /// Without one, a synthetic thread runs for each task.
    pub program: Vec<OsString>,
    pub posix: bool,
    pub seed: u64,
    pub duration: std::time::Duration,
    pub json: bool,
}

/// All that a guest is told about a run.
#[derive(Serialize, Deserialize)]
pub struct Order {
    work: Work,
    /// Without one, a POSIX program is only watched.
    setup: Option<WrittenSetup>,
}

#[derive(Serialize, Deserialize)]
struct WrittenSetup {
    /// With every spin priority written out.
    system: String,
    file: String,
    protocol: String,
    longest_busy_ns: u64,
    discovers: bool,
}

impl Work {
    pub fn new(program: &Program, length: &Length, json: bool) -> Self {
        Self {
            program: program.program.clone(),
            posix: program.posix,
            seed: 0,
            duration: length.duration.into(),
            json,
        }
    }

    /// Runs it as a system, in `guest` if that is wanted, and otherwise here.
    pub fn trace(&self, setup: &Setup, guest: &Guest, sink: Sink) -> Result<Ending> {
        self.warn_of_turns(guest);
        if !guest.is_wanted() {
            return self.trace_here(setup, sink);
        }
        setup.blueprint().map_err(kernel_error)?;
        let written = WrittenSetup {
            system: frap_formats::to_json(&setup.system.describe(setup.table), None),
            file: setup.file.clone(),
            protocol: setup.protocol.to_string(),
            longest_busy_ns: setup.longest_busy.as_ns(),
            discovers: setup.discovers,
        };
        self.follow_in_guest(Some(written), guest, setup.system.processors(), sink)
    }

    /// Runs a POSIX program under Linux's own policies, in `guest` with `cpus` if that is wanted.
    pub fn watch(&self, guest: &Guest, cpus: usize, sink: Sink) -> Result<Ending> {
        self.warn_of_turns(guest);
        match guest.is_wanted() {
            true => self.follow_in_guest(None, guest, cpus, sink),
            false => self.watch_here(sink),
        }
    }

    fn warn_of_turns(&self, guest: &Guest) {
        if !self.program.is_empty() && guest.takes_turns() {
            terminal::note(
                "note: this guest is not in lockstep, so a busy thread holds up every CPU, and no job is held to the times in its file; boot it with --lockstep",
            );
        }
    }

    fn trace_here(&self, setup: &Setup, sink: Sink) -> Result<Ending> {
        let mut setup = setup.clone();
        setup.posix = self.posix;
        match command_for(&self.program, self.json) {
            Some(program) => frap_rig::trace_program(&setup, program, self.duration, sink),
            None => frap_rig::trace_synthetic(&setup, self.seed, self.duration, sink),
        }
        .map_err(kernel_error)
    }

    fn watch_here(&self, sink: Sink) -> Result<Ending> {
        let program =
            command_for(&self.program, self.json).ok_or_else(|| miette!("there is no program"))?;
        posix::watch(program, self.duration, sink).into_diagnostic()
    }

    /// The guest only records. Its records are judged here as they come.
    fn follow_in_guest(
        &self,
        setup: Option<WrittenSetup>,
        guest: &Guest,
        cpus: usize,
        sink: Sink,
    ) -> Result<Ending> {
        let order = Order {
            work: self.clone(),
            setup,
        };
        let mut file = tempfile::NamedTempFile::with_suffix(".json").into_diagnostic()?;
        file.write_all(&serde_json::to_vec(&order).into_diagnostic()?)
            .into_diagnostic()?;
        let command = guest::command(&["inside".into(), "trace".into(), file.path().into()])?;
        let machine = guest.machine(cpus, self.duration.saturating_add(START_UP));
        let machine =
            environment().fold(machine, |machine, (name, value)| machine.env(name, value));

        // A program's own output would be in the spinner's way.
        let _spinner = (self.program.is_empty()).then(|| terminal::spinner("running in the guest"));
        let (records, writer) = io::pipe().into_diagnostic()?;
        let (outcome, ending) = std::thread::scope(|scope| {
            let reader = scope.spawn(move || stream::read(records, sink));
            (
                machine.run_with_data(command, io::stdout(), writer),
                reader.join(),
            )
        });
        let ending = ending.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        match outcome.into_diagnostic()?.status {
            // The guest has said why.
            2 => Err(miette!("the run could not be made in the guest")),
            _ => ending
                .into_diagnostic()
                .wrap_err("cannot follow the run in the guest"),
        }
    }
}

/// The variables that a program would get on this machine, so far as a shell can pass them on.
fn environment() -> impl Iterator<Item = (String, OsString)> {
    let is_own = |name: &str| {
        let matches = |own: &&str| {
            name == *own || (own.len() > 1 && own.ends_with('_') && name.starts_with(own))
        };
        NOT_PASSED_ON.iter().any(matches)
    };
    let variables =
        std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value)));
    variables.filter(move |(name, _)| frap_vm::is_variable_name(name.as_ref()) && !is_own(name))
}

impl Order {
    /// The guest's half of a run: writes its records to `out`.
    pub fn carry_out(&self, out: impl Write + Send) -> Result<()> {
        let mut writer = stream::Writer::new(out);
        let sink = &mut |record: &_| writer.record(record);
        let ending = match &self.setup {
            Some(setup) => setup.trace(&self.work, sink)?,
            None => self.work.watch_here(sink)?,
        };
        writer.finish(&ending).into_diagnostic()
    }
}

impl WrittenSetup {
    fn trace(&self, work: &Work, sink: Sink) -> Result<Ending> {
        let source =
            Source::from_bytes("system.json", self.system.as_str(), &OpenOptions::default())?;
        let system: System = source.reading(&ReadOptions::default())?.system;
        let table = SpinTable::from_fn(&system, |_, used| used.spin_priority.unwrap_or_default());
        let mut setup = Setup::new(&system, &table);
        setup.file.clone_from(&self.file);
        setup.protocol = self.protocol.parse().into_diagnostic()?;
        (setup.longest_busy, setup.discovers) =
            (Duration::from_ns(self.longest_busy_ns), self.discovers);
        // This guest runs nothing else, and its user could cure nothing, so it gives no warnings.
        health::require(&health::cpus_of(&system))?;
        work.trace_here(&setup, sink)
    }
}

//! Running one command in a freshly booted guest.

mod channel;
mod initramfs;
mod kvm;
mod log;
mod qemu;
mod session;
mod tsc;

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use std::{env, fmt};

pub use initramfs::is_variable_name;
use qemu::Accelerator;

use crate::error::{Context, Error, Result};
use crate::{Flavour, Kernel, Variant, setup};

/// The kernel's `NR_CPUS`.
pub const MAX_CPUS: u32 = 64;
/// The CPUs share one virtual clock, so their kernel work adds up. At 2 ns an instruction, releasing
/// thirty tasks at once takes about 200 µs.
pub const DEFAULT_SHIFT: u32 = 1;

/// Much slower, and the guest does little but answer its timer.
const MAX_SHIFT: u32 = 5;
/// Enough for anything, and far from overflowing a clock.
const MAX_TIME_LIMIT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// Where the guest's time comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clock {
    /// Counted instructions, whatever the host's load: the clock for checking bounds.
    ///
    /// The CPUs take turns. Unless they are in [lockstep](Vm::lockstep), a turn ends only at a
    /// `pause` instruction, so every busy loop needs one.
    #[default]
    Virtual,
    /// The host's time, with CPUs that are truly parallel: the clock for races.
    Host,
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Virtual => "virtual",
            Self::Host => "host",
        })
    }
}

impl FromStr for Clock {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        [Self::Virtual, Self::Host]
            .into_iter()
            .find(|clock| clock.to_string() == name)
            .ok_or_else(|| {
                Error::Invalid(format!("the clock is `virtual` or `host`, not `{name}`"))
            })
    }
}

/// How a command ended, in a guest whose kernel reported no fault.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// The exit status as a shell gives it: 127 for no such program, 128 + N after signal N.
    pub status: u8,
    /// Standard output, if it was captured.
    pub stdout: Vec<u8>,
    /// Standard error, if it was captured.
    pub stderr: Vec<u8>,
    /// What `dmesg` showed at the end.
    pub kernel_log: String,
}

impl Outcome {
    /// Whether the status is 0.
    pub fn success(&self) -> bool {
        self.status == 0
    }

    /// Standard output as text.
    pub fn stdout_text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    /// Standard error as text.
    pub fn stderr_text(&self) -> String {
        String::from_utf8_lossy(&self.stderr).into_owned()
    }
}

/// The status, then both streams: for the message of a failed assertion.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "status {}\n{}{}",
            self.status,
            self.stdout_text(),
            self.stderr_text()
        )
    }
}

/// The settings of a guest. Each command boots a new one, with the module loaded and P-FP active.
///
/// The guest has no network. It sees the host's files at their own paths, and starts in the
/// current folder. It may write anywhere, but only writes to a [shared](Vm::share) folder last.
/// `$FRAP_MODULE` is the path of `frap.ko` and `$FRAP_CLOCK` names the [`Clock`]. Busybox stands in
/// for programs that the host lacks.
#[derive(Clone, Debug)]
#[must_use]
pub struct Vm {
    cpus: u32,
    memory_mib: u32,
    clock: Clock,
    shift: u32,
    lockstep: bool,
    time_limit: Duration,
    variant: Option<Variant>,
    boot_options: Vec<String>,
    shares: Vec<PathBuf>,
    environment: Vec<(OsString, OsString)>,
}

impl Default for Vm {
    fn default() -> Self {
        Self::new()
    }
}

impl Vm {
    /// Two CPUs and 2 GiB on the virtual clock, for at most ten minutes.
    pub fn new() -> Self {
        Self {
            cpus: 2,
            memory_mib: 2048,
            clock: Clock::Virtual,
            shift: DEFAULT_SHIFT,
            lockstep: false,
            time_limit: Duration::from_secs(600),
            variant: None,
            boot_options: Vec::new(),
            shares: Vec::new(),
            environment: Vec::new(),
        }
    }

    /// The number of CPUs, from 1 to [`MAX_CPUS`].
    pub fn cpus(self, cpus: u32) -> Self {
        Self { cpus, ..self }
    }

    /// The memory in MiB, which also holds the files that the guest writes.
    pub fn memory_mib(self, memory_mib: u32) -> Self {
        Self { memory_mib, ..self }
    }

    /// Where the guest's time comes from.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// On the virtual clock an instruction takes 2<sup>`shift`</sup> ns; by default [`DEFAULT_SHIFT`].
    pub fn shift(self, shift: u32) -> Self {
        Self { shift, ..self }
    }

    /// Whether the CPUs of the virtual clock advance together, as code with no `pause` needs.
    ///
    /// Each is then a steady machine that takes 2<sup>`shift`</sup> ns for an instruction, times the
    /// number of CPUs. `$FRAP_LOCKSTEP` is set in such a guest.
    pub fn lockstep(self, lockstep: bool) -> Self {
        Self { lockstep, ..self }
    }

    /// How long the guest may run, on the host's clock. Building the kernel does not count.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// [`Vm::variant`], for a flavour.
    pub fn flavour(self, flavour: Flavour) -> Self {
        self.variant(flavour.into())
    }

    /// Which kernel to boot; by default [`Variant::from_environment`].
    pub fn variant(self, variant: Variant) -> Self {
        Self {
            variant: Some(variant),
            ..self
        }
    }

    /// Adds to the kernel's command line, as in `preempt=none`.
    pub fn boot_option(mut self, option: impl Into<String>) -> Self {
        self.boot_options.push(option.into());
        self
    }

    /// Lets the guest write to a folder of the host, at the same path.
    pub fn share(mut self, folder: impl Into<PathBuf>) -> Self {
        self.shares.push(folder.into());
        self
    }

    /// Sets a variable for the command. Only a few, such as `PATH`, come from the host.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// Text that is the same for two guests exactly if their kernels and processors are, so that
    /// their timing is too. The guest has it as `$FRAP_MACHINE`. This builds the kernel if need be.
    pub fn identity(&self) -> Result<String> {
        Ok(self.identity_with(&self.kernel()?))
    }

    fn identity_with(&self, kernel: &Kernel) -> String {
        let Self {
            cpus,
            clock,
            shift,
            lockstep,
            boot_options,
            ..
        } = self;
        // A kernel's folders are named by all that it was built from.
        format!(
            "{} {cpus} {clock} {shift} {lockstep} {boot_options:?}",
            kernel.module.display()
        )
    }

    fn kernel(&self) -> Result<Kernel> {
        let variant = self.variant.map_or_else(Variant::from_environment, Ok)?;
        // All packages are asked for at once, so that sudo asks for a password only once.
        let to_build = Kernel::installed(variant)
            .is_none()
            .then(|| variant.needs());
        setup::require(&[setup::BOOT, &to_build.unwrap_or_default()].concat())?;
        Kernel::obtain_variant(variant)
    }

    /// Runs a program with its arguments, which no shell interprets, and captures its output.
    pub fn output(&self, command: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Outcome> {
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        match self.stream(command, &mut stdout, &mut stderr) {
            Ok(outcome) => Ok(Outcome {
                stdout,
                stderr,
                ..outcome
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
    ) -> Result<Outcome> {
        let job = self.job(command, Input::None)?;
        self.launch(job, [&mut stdout, &mut stderr, &mut io::sink()])
    }

    /// Like [`Vm::run`], but standard output goes to `stdout`, and the command has a third stream
    /// for data. What it writes to the device that `$FRAP_DATA` names goes to `data` as it comes.
    pub fn run_with_data(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        mut stdout: impl Write + Send,
        mut data: impl Write + Send,
    ) -> Result<Outcome> {
        let job = self.job(command, Input::own_or(Input::None))?;
        self.launch(job, [&mut stdout, &mut io::stderr(), &mut data])
    }

    /// Like [`Vm::output`], but with this process's standard output and error, and its standard
    /// input unless that is a terminal.
    pub fn run(&self, command: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Outcome> {
        self.with_own_streams(command, Input::None)
    }

    /// Like [`Vm::run`], but if this process has a terminal, the command takes it over.
    pub fn interact(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<Outcome> {
        self.with_own_streams(command, Input::Terminal)
    }

    fn with_own_streams(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        at_terminal: Input,
    ) -> Result<Outcome> {
        let job = self.job(command, Input::own_or(at_terminal))?;
        self.launch(job, [&mut io::stdout(), &mut io::stderr(), &mut io::sink()])
    }

    /// The sinks are for standard output, standard error and data.
    fn launch(&self, job: Job, sinks: [Sink; 3]) -> Result<Outcome> {
        let kernel = self.kernel()?;
        let accelerator = match self.clock {
            Clock::Virtual => Accelerator::Counted {
                shift: self.shift,
                lockstep: self.lockstep,
            },
            Clock::Host if kvm::works(&kernel)? => Accelerator::Kvm,
            Clock::Host => Accelerator::Threads,
        };
        session::run(&job, &kernel, accelerator, sinks)
    }

    /// Checks the settings, before anything slow is done.
    fn job(
        &self,
        command: impl IntoIterator<Item = impl AsRef<OsStr>>,
        input: Input,
    ) -> Result<Job<'_>> {
        within("the number of CPUs", self.cpus, 1..=MAX_CPUS)?;
        within("the memory in MiB", self.memory_mib, 128..=1 << 20)?;
        within("the shift", self.shift, 0..=MAX_SHIFT)?;
        within(
            "the time limit",
            self.time_limit,
            Duration::from_millis(1)..=MAX_TIME_LIMIT,
        )?;
        if self.lockstep && self.clock != Clock::Virtual {
            return Err(Error::Invalid(
                "lockstep needs the virtual clock; on the host's, the CPUs run in parallel".into(),
            ));
        }
        let command: Vec<_> = command
            .into_iter()
            .map(|word| word.as_ref().to_owned())
            .collect();
        if command.is_empty() {
            return Err(Error::Invalid("there is no command to run".into()));
        }
        let mut shares = Vec::new();
        for folder in &self.shares {
            shares.push(shared_folder(folder)?);
        }
        // A folder inside another is shared already.
        shares.sort();
        shares.dedup_by(|inner, outer| inner.starts_with(outer));
        let folder = env::current_dir().trying("find the current folder")?;
        Ok(Job {
            vm: self,
            command,
            input,
            shares,
            folder,
        })
    }
}

type Sink<'a> = &'a mut (dyn Write + Send);

/// What the command reads.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Input {
    None,
    Stream,
    Terminal,
}

impl Input {
    /// This process's standard input, unless that is a terminal.
    fn own_or(at_terminal: Self) -> Self {
        match io::stdin().is_terminal() {
            true => at_terminal,
            false => Self::Stream,
        }
    }
}

/// A command, with settings that have been checked.
struct Job<'a> {
    vm: &'a Vm,
    command: Vec<OsString>,
    input: Input,
    shares: Vec<PathBuf>,
    folder: PathBuf,
}

fn within<T: PartialOrd + fmt::Debug>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Error::Invalid(format!(
        "{what} must be from {least:?} to {most:?}, not {value:?}"
    )))
}

/// The folder's real path. Links to it work in the guest too, since it sees the same links.
fn shared_folder(folder: &Path) -> Result<PathBuf> {
    let real = folder.canonicalize().on("share", folder)?;
    let refuse = |why| {
        Err(Error::Invalid(format!(
            "cannot share {}: {why}",
            folder.display()
        )))
    };
    if !real.is_dir() {
        return refuse("it is not a folder");
    }
    if ["/dev", "/proc", "/sys", initramfs::TOOLS]
        .iter()
        .any(|own| Path::new(own).starts_with(&real))
    {
        return refuse("it would hide the guest's own system folders");
    }
    Ok(real)
}

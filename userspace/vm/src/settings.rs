//! The settings of a guest.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use frap_host::Arch;
use frap_kbuild::Variant;

/// The kernel's `NR_CPUS`.
pub const MAX_CPUS: u32 = 64;
/// The CPUs share one virtual clock, so their kernel work adds up. At 2 ns an instruction, releasing
/// thirty tasks at once takes about 200 µs.
pub const DEFAULT_SHIFT: u32 = 1;
/// A guest's memory, unless it is given another size.
pub const DEFAULT_MEMORY_MIB: u32 = 2048;
/// The cure for a guest's [lack of memory](Vm::lack_of_memory).
pub const MORE_MEMORY: &str = "give it more with --memory";

/// How long one CPU runs at a time in lockstep.
pub(crate) const LOCKSTEP_TURN: Duration = Duration::from_micros(10);
/// A lockstep guest whose turns average more than this is refused.
pub(crate) const LONGEST_MEAN_TURN: Duration = Duration::from_micros(15);

/// By how many thousandths the CPUs of a lockstep guest may differ in speed. The one that keeps Linux's
/// time has longer ticks, which weigh more where instructions are slower.
pub(crate) fn lockstep_tolerance(shift: u32) -> u64 {
    30 << shift.saturating_sub(DEFAULT_SHIFT)
}

/// Without lockstep, the longest that a kernel thread or an exit holds up the other CPUs. Ending a turn
/// takes an interrupt, so this must be several times as long as one.
pub(crate) fn kernel_turn(shift: u32) -> Duration {
    Duration::from_nanos(10_000 << shift)
}

/// Where the guest's time comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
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

/// What a workload runs on, as far as that bears on its timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Platform {
    /// No guest of frap's.
    Hardware,
    /// A guest on the virtual clock whose processors advance together.
    Lockstep,
    /// A guest on the virtual clock whose processors each stand still until another reaches a `pause`
    /// instruction.
    Turns,
    /// A guest on the host's clock, which can stall, so that its times mean nothing.
    HostClock,
}

impl Platform {
    pub(crate) fn of_guest(clock: Clock, lockstep: bool) -> Self {
        match clock {
            Clock::Virtual if lockstep => Self::Lockstep,
            Clock::Virtual => Self::Turns,
            Clock::Host => Self::HostClock,
        }
    }

    /// The guest's clock.
    pub fn clock(self) -> Option<Clock> {
        match self {
            Self::Hardware => None,
            Self::Lockstep | Self::Turns => Some(Clock::Virtual),
            Self::HostClock => Some(Clock::Host),
        }
    }
}

/// The settings of a guest. Each command boots a new one, with the module loaded and P-FP active.
///
/// The guest has no network but its own loopback. It sees the host's files at their own paths, and starts in the
/// current folder. It may write anywhere, but only writes to a [shared](Vm::share) folder last.
/// `$FRAP_MODULE` is the path of `frap.ko` and `$FRAP_CLOCK` names the [`Clock`]. Busybox stands in
/// for programs that the host lacks.
#[derive(Clone, Debug)]
#[must_use]
pub struct Vm {
    pub(crate) cpus: u32,
    pub(crate) memory_mib: u32,
    pub(crate) clock: Clock,
    pub(crate) shift: u32,
    pub(crate) lockstep: bool,
    pub(crate) time_limit: Duration,
    pub(crate) variant: Option<Variant>,
    pub(crate) arch: Option<Arch>,
    pub(crate) sysroot: Option<PathBuf>,
    pub(crate) boot_options: Vec<String>,
    pub(crate) shares: Vec<PathBuf>,
    pub(crate) takes_input: bool,
    pub(crate) environment: Vec<(OsString, OsString)>,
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
            memory_mib: DEFAULT_MEMORY_MIB,
            clock: Clock::Virtual,
            shift: DEFAULT_SHIFT,
            lockstep: false,
            time_limit: Duration::from_secs(600),
            variant: None,
            arch: None,
            sysroot: None,
            boot_options: Vec::new(),
            shares: Vec::new(),
            takes_input: true,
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

    /// Sets a time limit that is enough for work which lasts `duration` on the guest's own clock. It
    /// is generous, for a slow and busy host, since it is only there to end a hang.
    pub fn time_limit_for(self, duration: Duration) -> Self {
        let slowdown = match self.clock {
            Clock::Virtual => 50 + (400 >> self.shift.min(5)),
            Clock::Host => 10,
        };
        self.time_limit(
            duration
                .saturating_mul(slowdown)
                .saturating_add(Duration::from_secs(600)),
        )
    }

    /// Which kernel to boot; by default [`Variant::from_environment`].
    pub fn variant(self, variant: Variant) -> Self {
        Self {
            variant: Some(variant),
            ..self
        }
    }

    /// Which processor it has; by default [`Arch::from_environment`]. If that is not the host's, its
    /// commands are busybox's.
    pub fn arch(self, arch: Arch) -> Self {
        Self {
            arch: Some(arch),
            ..self
        }
    }

    /// Where its programs find their loader and their libraries, in place of the host's root.
    pub fn sysroot(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            sysroot: Some(folder.into()),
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

    /// Keeps the guest from writing to any folder of the host, and from reading this process's input.
    pub fn isolated(self) -> Self {
        Self {
            shares: Vec::new(),
            takes_input: false,
            ..self
        }
    }

    /// Says that the guest [ran out of memory](crate::Output::ran_out_of_memory).
    pub fn lack_of_memory(&self) -> String {
        format!(
            "the guest ran out of its {} MiB of memory, and Linux killed a process",
            self.memory_mib
        )
    }

    /// Sets a variable for the command. Only a few, such as `PATH`, come from the host.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// What a workload in it runs on.
    pub fn platform(&self) -> Platform {
        Platform::of_guest(self.clock, self.lockstep)
    }

    /// How long the emulator lets one CPU run at a time, if they take turns.
    pub(crate) fn turn(&self) -> Option<Duration> {
        match self.platform() {
            Platform::Lockstep => Some(LOCKSTEP_TURN),
            Platform::Turns => Some(kernel_turn(self.shift)),
            Platform::Hardware | Platform::HostClock => None,
        }
    }
}

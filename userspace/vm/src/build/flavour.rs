//! The kernels that a guest can boot.

use std::path::Path;
use std::str::FromStr;
use std::{env, fmt};

use super::config::Config;
use crate::error::{Error, Result};
use crate::setup::{self, Need, locate};

/// Which kernel to build and boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// Lean and fast: the one to measure.
    Standard,
    /// With lockdep, atomic-sleep checks, KASAN and kmemleak.
    Debug,
    /// The standard one with `PREEMPT_RT`, and atomic-sleep checks.
    Rt,
    /// Debian's configuration as `frap kernel build` changes it, without its modules.
    Debian,
}

/// The first two of the [`Variant`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavour {
    /// [`Variant::Standard`].
    Standard,
    /// [`Variant::Debug`].
    Debug,
}

fn from_environment<T: FromStr<Err = Error>>() -> Result<T> {
    let name = env::var_os("FRAP_KERNEL").filter(|name| !name.is_empty());
    let name = name.unwrap_or_else(|| Variant::Standard.name().into());
    (name.to_string_lossy().parse())
        .map_err(|error| Error::Invalid(format!("FRAP_KERNEL: {error}")))
}

impl Variant {
    /// The kernel that `FRAP_KERNEL` names, or else the standard one.
    pub fn from_environment() -> Result<Self> {
        from_environment()
    }

    /// What the host needs to build this kernel.
    pub fn needs(self) -> Vec<Need> {
        match self {
            Self::Standard | Self::Rt => setup::BUILD.to_vec(),
            Self::Debug => [setup::BUILD, setup::DEBUG_BUILD].concat(),
            Self::Debian => [setup::BUILD, setup::MACHINE_BUILD, setup::DEBIAN_CONFIG].concat(),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Debug => "debug",
            Self::Rt => "rt",
            Self::Debian => "debian",
        }
    }

    /// The options that it must have.
    pub(super) fn settings(self) -> Config {
        Config::of_fragments(match self {
            Self::Standard => &["frap", "qemu", "guest"],
            Self::Debug => &["frap", "qemu", "guest", "debug"],
            Self::Rt => &["frap", "qemu", "guest", "rt", "rt-guest"],
            Self::Debian => &["frap", "qemu", "machine", "debian-guest"],
        })
    }

    /// What its other options come from. Without this, they are off.
    pub(super) fn base(self) -> Result<Option<Config>> {
        let debian = || Config::read(Path::new(locate::DEBIAN_CONFIG));
        (self == Self::Debian)
            .then(|| Ok(debian()?.without_modules()))
            .transpose()
    }
}

impl Flavour {
    /// The flavour that `FRAP_KERNEL` names, or else the standard one.
    pub fn from_environment() -> Result<Self> {
        from_environment()
    }

    /// What the host needs to build this flavour.
    pub fn needs(self) -> Vec<Need> {
        Variant::from(self).needs()
    }
}

impl From<Flavour> for Variant {
    fn from(flavour: Flavour) -> Self {
        match flavour {
            Flavour::Standard => Self::Standard,
            Flavour::Debug => Self::Debug,
        }
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Display for Flavour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Variant::from(*self).fmt(f)
    }
}

fn named<T: fmt::Display + Copy>(name: &str, choices: &[T]) -> Result<T> {
    let found = choices.iter().find(|it| it.to_string() == name);
    found.copied().ok_or_else(|| {
        let names = Vec::from_iter(choices.iter().map(|it| format!("`{it}`"))).join(" or ");
        Error::Invalid(format!("the kernel is {names}, not `{name}`"))
    })
}

impl FromStr for Variant {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        named(name, &[Self::Standard, Self::Debug, Self::Rt, Self::Debian])
    }
}

impl FromStr for Flavour {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        named(name, &[Self::Standard, Self::Debug])
    }
}

//! The kernels that a guest can boot.

use std::env;
use std::path::Path;

use frap_host::setup::{self, Need, locate};
use frap_host::{Error, Result};
use strum::VariantNames;

use crate::config::Config;

/// Which kernel to build and boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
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

impl Variant {
    /// The kernel that `FRAP_KERNEL` names, or else the standard one.
    pub fn from_environment() -> Result<Self> {
        let Some(name) = env::var_os("FRAP_KERNEL").filter(|name| !name.is_empty()) else {
            return Ok(Self::Standard);
        };
        let name = name.to_string_lossy();
        name.parse().map_err(|_| {
            let names = Self::VARIANTS.join("` or `");
            Error::Invalid(format!(
                "FRAP_KERNEL: the kernel is `{names}`, not `{name}`"
            ))
        })
    }

    /// What the host needs to build this kernel.
    pub fn needs(self) -> Vec<Need> {
        match self {
            Self::Standard | Self::Rt => setup::BUILD.to_vec(),
            Self::Debug => [setup::BUILD, setup::DEBUG_BUILD].concat(),
            Self::Debian => [setup::BUILD, setup::MACHINE_BUILD, setup::DEBIAN_CONFIG].concat(),
        }
    }

    /// The options that it must have.
    pub(crate) fn settings(self) -> Config {
        Config::of_fragments(match self {
            Self::Standard => &["frap", "qemu", "guest"],
            Self::Debug => &["frap", "qemu", "guest", "debug"],
            Self::Rt => &["frap", "qemu", "guest", "rt", "rt-guest"],
            Self::Debian => &["frap", "qemu", "machine", "debian-guest"],
        })
    }

    /// What its other options come from. Without this, they are off.
    pub(crate) fn base(self) -> Result<Option<Config>> {
        let debian = || Config::read(Path::new(locate::DEBIAN_CONFIG));
        (self == Self::Debian)
            .then(|| Ok(debian()?.without_modules()))
            .transpose()
    }
}

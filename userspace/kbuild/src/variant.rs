//! The kernels that a guest can boot.

use std::env;
use std::fmt;

use frap_host::setup::{self, Need, locate};
use frap_host::{Arch, Error, Result};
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
    /// The standard one with pages of 16 KiB, which only arm64 has.
    #[strum(serialize = "16k")]
    Pages16K,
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
}

/// A kernel for a guest, before it is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GuestKernel {
    /// The processor that it runs on.
    pub arch: Arch,
    /// Its configuration.
    pub variant: Variant,
}

impl GuestKernel {
    /// The one that the Debian package has.
    pub const STANDARD: Self = Self {
        arch: Arch::HOST,
        variant: Variant::Standard,
    };

    /// The one that `FRAP_ARCH` and `FRAP_KERNEL` name.
    pub fn from_environment() -> Result<Self> {
        Ok(Self {
            arch: Arch::from_environment()?,
            variant: Variant::from_environment()?,
        })
    }

    /// What the host needs to build it.
    pub fn needs(self) -> Vec<Need> {
        let own = match self.variant {
            Variant::Standard | Variant::Rt | Variant::Pages16K => Vec::new(),
            Variant::Debug => setup::DEBUG_BUILD.to_vec(),
            Variant::Debian => [setup::MACHINE_BUILD, &setup::debian_config(self.arch)].concat(),
        };
        [setup::BUILD, &setup::cross_compiler(self.arch), &own].concat()
    }

    /// The options that it must have.
    pub(crate) fn settings(self) -> Result<Config> {
        let (qemu, guest) = (
            format!("qemu-{}", self.arch),
            format!("guest-{}", self.arch),
        );
        let own: &[&str] = match self.variant {
            Variant::Standard => &["guest", &guest],
            Variant::Debug => &["guest", &guest, "debug"],
            Variant::Rt => &["guest", &guest, "rt", "rt-guest"],
            Variant::Debian => &["machine"],
            Variant::Pages16K if self.arch == Arch::Arm64 => &["guest", &guest, "16k"],
            Variant::Pages16K => {
                return Err(Error::Invalid(
                    "FRAP_KERNEL: only arm64 has pages of 16 KiB".to_owned(),
                ));
            }
        };
        Ok(Config::of_fragments(
            &[&["frap", "qemu", &qemu], own].concat(),
        ))
    }

    /// What its other options come from. Without this, they are off.
    pub(crate) fn base(self) -> Result<Option<Config>> {
        let debian = || Config::read(locate::debian_config(self.arch).as_ref());
        (self.variant == Variant::Debian)
            .then(|| Ok(debian()?.0.without_modules()))
            .transpose()
    }
}

/// Also the name of its folders in the cache.
impl fmt::Display for GuestKernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.arch.is_foreign() {
            write!(f, "{}-", self.arch)?;
        }
        self.variant.fmt(f)
    }
}

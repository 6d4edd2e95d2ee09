//! The kinds of processor that frap runs on, and what other tools call them.

use std::env;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use strum::VariantArray;

use crate::error::{Error, Result};

/// A kind of processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, VariantArray)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Arch {
    #[strum(to_string = "x86-64", serialize = "x86_64", serialize = "amd64")]
    X86_64,
    #[strum(to_string = "arm64", serialize = "aarch64")]
    Arm64,
}

impl Arch {
    /// That of this machine.
    pub const HOST: Self = if cfg!(target_arch = "aarch64") {
        Self::Arm64
    } else {
        Self::X86_64
    };

    /// The one that `FRAP_ARCH` names, or else the host's.
    pub fn from_environment() -> Result<Self> {
        let Some(name) = env::var_os("FRAP_ARCH").filter(|name| !name.is_empty()) else {
            return Ok(Self::HOST);
        };
        let name = name.to_string_lossy();
        (name.parse()).map_err(|_| {
            Error::Invalid(format!(
                "FRAP_ARCH: the architecture is `x86-64` or `arm64`, not `{name}`"
            ))
        })
    }

    /// The one that this file is for, if it is a 64-bit ELF program for either.
    pub fn of_program(path: &Path) -> Option<Self> {
        let mut header = [0; 20];
        File::open(path).ok()?.read_exact(&mut header).ok()?;
        match header {
            [0x7f, b'E', b'L', b'F', 2, .., 62, 0] => Some(Self::X86_64),
            [0x7f, b'E', b'L', b'F', 2, .., 183, 0] => Some(Self::Arm64),
            _ => None,
        }
    }

    /// Whether the host cannot run its programs.
    pub fn is_foreign(self) -> bool {
        self != Self::HOST
    }

    /// Its name in Debian.
    pub fn debian(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Arm64 => "arm64",
        }
    }

    fn machine(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Arm64 => "aarch64",
        }
    }

    /// Its name for GNU's tools, and that of the folders with its libraries.
    pub fn triplet(self) -> String {
        format!("{}-linux-gnu", self.machine())
    }

    /// Its name for Rust.
    pub fn rust_target(self) -> String {
        format!("{}-unknown-linux-gnu", self.machine())
    }

    /// What comes before `gcc` or `ld` in the name of the tool that builds for it.
    pub fn tool_prefix(self) -> String {
        if self.is_foreign() {
            self.triplet() + "-"
        } else {
            String::new()
        }
    }

    /// The C compiler that builds for it.
    pub fn cc(self) -> String {
        self.tool_prefix() + "gcc"
    }

    /// Its emulator.
    pub fn qemu(self) -> String {
        format!("qemu-system-{}", self.machine())
    }

    /// The dynamic loader that its programs name.
    pub fn loader(self) -> &'static Path {
        Path::new(match self {
            Self::X86_64 => "/lib64/ld-linux-x86-64.so.2",
            Self::Arm64 => "/lib/ld-linux-aarch64.so.1",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_is_known_by_its_header_and_a_text_file_is_none() {
        assert_eq!(
            Arch::of_program(&env::current_exe().unwrap()),
            Some(Arch::HOST)
        );
        assert_eq!(Arch::of_program(Path::new("Cargo.toml")), None);
    }
}

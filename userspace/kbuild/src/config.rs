//! A kernel's configuration, or a part of one.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::process::Command;

use frap_host::{Arch, Context, Error, Result, process};
use strum::VariantArray;

use crate::arch::LinuxArch;
use crate::sources;

/// The value of an option that is not set.
const OFF: &str = "n";

/// Options without their `CONFIG_`, and their values as a `.config` has them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Config(BTreeMap<String, String>);

/// An option that has another value in the kernel than in the configuration that it was made from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// Its name, such as `CONFIG_PREEMPT`.
    pub option: String,
    /// What it was: `y`, `m`, `n`, a number, or text in quotes.
    pub from: String,
    /// What it is now.
    pub to: String,
    /// Whether frap asked for this. Kconfig made the other changes, to suit those, the compilers
    /// and this version of Linux.
    pub asked: bool,
}

impl Config {
    /// Other lines than settings are left out, so rewording a comment rebuilds nothing.
    pub(crate) fn parse(text: &str) -> Self {
        let setting = |line: &str| {
            let line = line.trim();
            let unset = line.strip_prefix("# CONFIG_");
            let (option, value) = match unset {
                Some(rest) => (rest.strip_suffix(" is not set")?, OFF),
                None => line.strip_prefix("CONFIG_")?.split_once('=')?,
            };
            Some((option.to_owned(), value.to_owned()))
        };
        let lines = text.trim_start_matches('\u{feff}').lines();
        Self(lines.filter_map(setting).collect())
    }

    /// The files of `kmod/config` with these names. A later one overrides an earlier one.
    pub(crate) fn of_fragments(names: &[&str]) -> Self {
        let read = |name| Self::parse(sources::text(&format!("kmod/config/{name}.config")));
        Self(names.iter().flat_map(|name| read(name).0).collect())
    }

    /// The whole configuration of a kernel, which may be compressed with xz or gzip, and the processor that it is for.
    pub(crate) fn read(path: &Path) -> Result<(Self, Arch)> {
        let bytes = std::fs::read(path).on("read", path)?;
        let unpack = |tool| {
            let step = format!("unpacking {}", path.display());
            let packed = std::fs::File::open(path).on("read", path)?;
            process::read(&step, Command::new(tool).arg("-dc").stdin(packed))
        };
        let config = Self::parse(&match bytes[..] {
            [0xfd, b'7', b'z', ..] => unpack("xz")?,
            [0x1f, 0x8b, ..] => unpack("gzip")?,
            _ => String::from_utf8_lossy(&bytes).into_owned(),
        });
        let fault = if config.0.is_empty() {
            "it sets no CONFIG_ option, so it is not a kernel's configuration"
        } else if let Some(&arch) =
            (Arch::VARIANTS.iter()).find(|&&arch| config.is_on(LinuxArch::of(arch).option))
        {
            return Ok((config, arch));
        } else {
            "it lacks CONFIG_X86_64=y or CONFIG_ARM64=y, and frap needs the whole configuration of such a kernel"
        };
        let path = path.display();
        Err(Error::Invalid(format!("cannot use {path}: {fault}")))
    }

    pub(crate) fn value(&self, option: &str) -> &str {
        self.0.get(option).map_or(OFF, String::as_str)
    }

    pub(crate) fn is_on(&self, option: &str) -> bool {
        self.value(option) == "y"
    }

    pub(crate) fn set(&mut self, option: &str, value: &str) {
        self.0.insert(option.to_owned(), value.to_owned());
    }

    pub(crate) fn with(mut self, other: &Self) -> Self {
        self.0.extend(other.0.clone());
        self
    }

    pub(crate) fn without_modules(mut self) -> Self {
        let modules = self.0.values_mut().filter(|value| *value == "m");
        modules.for_each(|value| OFF.clone_into(value));
        self
    }

    /// Those of these settings that `actual` does not have.
    pub(crate) fn unmet_in(&self, actual: &Self) -> Self {
        let mut unmet = self.clone();
        (unmet.0).retain(|option, value| actual.value(option) != value);
        unmet
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How `result` differs from this, after `asked` was laid over it.
    pub(crate) fn changes_to(&self, result: &Self, asked: &Self) -> Vec<Change> {
        let options = self.clone().with(result).0.into_keys();
        let changed = options.filter(|option| self.value(option) != result.value(option));
        changed
            .map(|option| Change {
                from: self.value(&option).to_owned(),
                to: result.value(&option).to_owned(),
                asked: asked.0.contains_key(&option),
                option: format!("CONFIG_{option}"),
            })
            .collect()
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|(option, value)| match &**value {
                OFF => writeln!(f, "# CONFIG_{option} is not set"),
                _ => writeln!(f, "CONFIG_{option}={value}"),
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_that_did_not_take_are_found() {
        let actual = Config::parse("CONFIG_A=y\r\nCONFIG_B=m\nCONFIG_C_MORE=y\nCONFIG_D=y\n");
        let wanted = "CONFIG_A=y\nCONFIG_B=y\n# CONFIG_C is not set\n# CONFIG_D is not set";
        let unmet = Config::parse(wanted).unmet_in(&actual);
        assert_eq!(unmet.to_string(), "CONFIG_B=y\n# CONFIG_D is not set\n");
    }

    #[test]
    fn every_change_is_listed_with_who_made_it() {
        let before = Config::parse("CONFIG_GONE=m\nCONFIG_SAME=y\n# CONFIG_OFF is not set");
        let after = Config::parse("CONFIG_NEW=\"a=b\"\nCONFIG_SAME=y");
        let changes = before.changes_to(&after, &Config::parse("CONFIG_NEW=\"a=b\""));
        let changes = changes
            .iter()
            .map(|change| (&*change.option, &*change.from, &*change.to, change.asked));
        let expected = [
            ("CONFIG_GONE", "m", "n", false),
            ("CONFIG_NEW", "n", "\"a=b\"", true),
        ];
        assert_eq!(changes.collect::<Vec<_>>(), expected);
    }
}

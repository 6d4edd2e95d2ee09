//! Which format an output file gets.

use std::path::Path;

use crate::error::{Error, Fault};
use crate::format::Format;
use crate::import;
use crate::source::Source;

const ONLY_LINES: &str = "only JSON Lines can hold several systems";

fn refuse(path: &Path, cause: &str, names: &str) -> Result<Format, Error> {
    let fault = Fault::anywhere(cause).help(format!("name the output {names}"));
    Err(fault.about(&path.display().to_string()))
}

impl Format {
    /// The format in which `count` systems that come from no file would be written to `path`: TOML
    /// if its extension says so, and else JSON Lines.
    ///
    /// # Errors
    ///
    /// If the extension names a format that cannot hold them.
    pub fn for_new_systems(path: &Path, count: u64) -> Result<Self, Error> {
        import::refuse_as_output(path)?;
        match Self::of_path(path) {
            Some(Self::Toml) if count == 1 => Ok(Self::Toml),
            Some(Self::Toml) => refuse(path, ONLY_LINES, ".jsonl"),
            Some(Self::Sheet | Self::SchedCat) => refuse(
                path,
                "a new system is written as TOML or JSON",
                ".toml or .jsonl",
            ),
            Some(Self::Json | Self::JsonLines) | None => Ok(Self::JsonLines),
        }
    }
}

impl Source {
    /// The format in which this file's systems would be written to `path`: the one that its
    /// extension names, or else this file's own (TOML or JSON Lines in place of SchedCAT's XML).
    pub fn output_format(&self, path: &Path) -> Result<Format, Error> {
        import::refuse_as_output(path)?;
        let refuse = |cause, names| refuse(path, cause, names);
        let format = Format::of_path(path).unwrap_or(match self.format() {
            _ if self.is_batch() => Format::JsonLines,
            Format::SchedCat => Format::Toml,
            own @ (Format::Toml | Format::Json | Format::JsonLines | Format::Sheet) => own,
        });
        match format {
            Format::JsonLines => Ok(format),
            _ if self.has_several() => refuse(ONLY_LINES, ".jsonl"),
            Format::SchedCat => refuse("SchedCAT's XML cannot hold priorities", ".toml or .json"),
            Format::Sheet if self.format() != format => refuse(
                "a table is written only for a table that was read",
                ".toml or .json",
            ),
            Format::Toml | Format::Json | Format::Sheet => Ok(format),
        }
    }

    /// Whether an output in `format` is this file with changes, and not a new one.
    pub(super) fn is_edited_for(&self, format: Format) -> bool {
        match format {
            Format::Toml | Format::Json | Format::Sheet => format == self.format(),
            Format::JsonLines | Format::SchedCat => false,
        }
    }
}

//! The formats of other tools, which are read but never written.

pub(crate) mod amalthea;
pub(crate) mod schedcat;
pub(crate) mod workbook;

use std::path::Path;

use crate::error::{Error, Fault};
use crate::format::Format;
use crate::note::{Note, listed};
use crate::options::OpenOptions;

/// A file as text in one of our own formats.
pub(crate) struct Converted {
    /// The name for errors to give.
    pub(crate) name: String,
    pub(crate) format: Format,
    pub(crate) text: String,
    pub(crate) notes: Vec<Note>,
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let own = path.extension().unwrap_or_default();
    extensions
        .iter()
        .any(|known| own.eq_ignore_ascii_case(known))
}

/// Text under such a name would replace a workbook or a model with something that is neither.
pub(crate) fn refuse_as_output(path: &Path) -> Result<(), Error> {
    if has_extension(path, &["xlsx", "xlsm", "xlsb", "xls", "ods", "amxmi"]) {
        let fault = Fault::anywhere("frap reads this format, but does not write it");
        return Err(fault
            .help("name the output .toml")
            .about(&path.display().to_string()));
    }
    Ok(())
}

/// The note on options that are for another kind of file.
pub(crate) fn unused_options(
    options: &OpenOptions,
    is_workbook: bool,
    is_model: bool,
) -> Option<Note> {
    let unused = [
        ("--sheet", options.sheet.is_some() && !is_workbook),
        ("--label-locks", options.label_locks.is_some() && !is_model),
        ("--skip-unfit", options.skip_unfit && !is_model),
    ];
    let unused = listed(
        unused
            .iter()
            .filter(|(_, unused)| *unused)
            .map(|(option, _)| option),
    )?;
    let text = format!("options for another kind of file have no effect: {unused}");
    Some(Note::new("unused options", text))
}

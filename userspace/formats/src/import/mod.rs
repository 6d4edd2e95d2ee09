//! The formats of other tools, which are read but never written.

pub(crate) mod amalthea;
pub(crate) mod markdown;
pub(crate) mod schedcat;
mod sheets;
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

/// Text under such a name would replace a workbook, a document or a model with something else.
pub(crate) fn refuse_as_output(path: &Path) -> Result<(), Error> {
    if has_extension(path, &["xlsx", "xlsm", "xlsb", "xls", "ods", "amxmi"])
        || has_extension(path, markdown::EXTENSIONS)
    {
        let fault = Fault::anywhere("frap reads this format, but does not write it");
        return Err(fault
            .help("name the output .toml")
            .about(&path.display().to_string()));
    }
    Ok(())
}

/// The note on options that are for another kind of file. A format `defines_wcet` if it says
/// itself whether that includes the sections.
pub(crate) fn unused_options(
    options: &OpenOptions,
    has_sheets: bool,
    is_model: bool,
    defines_wcet: bool,
) -> Option<Note> {
    let unused = [
        ("--sheet", options.sheet.is_some() && !has_sheets),
        ("--label-locks", options.label_locks.is_some() && !is_model),
        ("--skip-unfit", options.skip_unfit && !is_model),
        ("--set-aside", !options.set_aside.is_empty() && !is_model),
        (
            "--wcet-includes-sections",
            options.wcet_includes_sections && defines_wcet,
        ),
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

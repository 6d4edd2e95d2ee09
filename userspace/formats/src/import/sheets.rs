//! Chooses the task table among a file's tables: a workbook's sheets, or those of a Markdown file.

use super::Converted;
use crate::error::Fault;
use crate::format::Format;
use crate::note::{Note, listed, quoted};
use crate::options::OpenOptions;
use crate::task_table;

/// One table of a file.
pub(super) struct Sheet {
    pub(super) name: String,
    pub(super) is_visible: bool,
    pub(super) is_empty: bool,
    pub(super) holds_tasks: bool,
    /// As CSV. A sheet that cannot be converted matters only if it is chosen.
    pub(super) text: Result<String, Fault>,
}

/// The one of `sheets` that holds the tasks. `what` is the file's word for a sheet.
pub(super) fn convert(
    name: &str,
    mut sheets: Vec<Sheet>,
    what: &str,
    options: &OpenOptions,
) -> Result<Converted, Fault> {
    let chosen = sheets.remove(choose(&sheets, what, options.sheet.as_deref())?);
    let (text, own) = (chosen.text?, quoted(&chosen.name));
    let others = sheets.iter().filter(|sheet| !sheet.is_empty);
    for other in others
        .clone()
        .filter(|sheet| sheet.is_visible && options.sheet.is_none())
    {
        if let Some(row) = other
            .text
            .as_deref()
            .ok()
            .and_then(task_table::first_stipulation)
        {
            let (other, row) = (quoted(&other.name), quoted(&row));
            let cause =
                format!("{row} in the {what} {other} may bear on the bounds, and is not read");
            return Err(Fault::anywhere(cause).help(format!(
                "put what it says into the task table; --sheet {:?} reads that table alone",
                chosen.name
            )));
        }
    }
    let note = listed(others.map(|sheet| quoted(&sheet.name))).map(|others| {
        Note::new(
            "other sheets",
            format!("only the {what} {own} is read, and not {others}"),
        )
    });
    Ok(Converted {
        name: name.to_owned(),
        format: Format::Sheet,
        text,
        notes: note.into_iter().collect(),
    })
}

fn choose(sheets: &[Sheet], what: &str, wanted: Option<&str>) -> Result<usize, Fault> {
    let names = |indices: &mut dyn Iterator<Item = usize>| {
        listed(indices.map(|index| quoted(&sheets[index].name))).unwrap_or_default()
    };
    let all = names(&mut (0..sheets.len()));
    let is_table = |&at: &usize| sheets[at].holds_tasks;
    if let Some(wanted) = wanted {
        let is_wanted = |&at: &usize| sheets[at].name.to_lowercase() == wanted.to_lowercase();
        let named: Vec<usize> = (0..sheets.len()).filter(is_wanted).collect();
        let found = named
            .iter()
            .copied()
            .find(is_table)
            .or(named.first().copied());
        let cause = format!("there is no {what} {}", quoted(wanted));
        return found.ok_or_else(|| Fault::anywhere(cause).help(format!("the {what}s are {all}")));
    }
    let shown = (0..sheets.len()).filter(|&at| sheets[at].is_visible && !sheets[at].is_empty);
    let (shown, tables): (Vec<_>, Vec<_>) =
        (shown.clone().collect(), shown.filter(is_table).collect());
    match (&tables[..], &shown[..]) {
        ([only], _) | ([], [only]) => Ok(*only),
        ([], []) => Err(Fault::anywhere("the workbook is empty")),
        ([], _) => Err(
            Fault::anywhere(format!("none of the {what}s {all} holds a task table"))
                .help("a table needs the columns `name`, `wcet` and `period`"),
        ),
        _ => {
            let tables = names(&mut tables.iter().copied());
            let cause = format!("several {what}s hold a task table: {tables}");
            Err(Fault::anywhere(cause).help("--sheet chooses one"))
        }
    }
}

/// `text` as one cell, whichever delimiter is tried.
pub(super) fn csv_cell(text: &str) -> String {
    if text.contains([',', ';', '|', '"', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text.to_owned()
    }
}

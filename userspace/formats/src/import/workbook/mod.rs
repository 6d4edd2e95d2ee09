//! A workbook's sheet as a task table, in which each line is the row of that number.

mod cells;
mod ods;

use std::cell::Cell;
use std::io::Cursor;
use std::panic::{self, UnwindSafe};
use std::sync::Once;

use calamine::{Reader, SheetType, SheetVisible};

use self::cells::{Cells, text};
use super::Converted;
use crate::error::Fault;
use crate::file::bytes::{MAX_SYSTEM_BYTES, too_large};
use crate::format::Format;
use crate::note::{Note, listed, quoted};
use crate::options::OpenOptions;
use crate::task_table;

pub(crate) fn convert(name: &str, bytes: &[u8], options: &OpenOptions) -> Result<Converted, Fault> {
    let sheets = unless_it_panics(|| sheets(bytes));
    let mut sheets = sheets.unwrap_or_else(|| Err(damaged("its records are cut short")))?;
    let chosen = sheets.remove(choose(&sheets, options.sheet.as_deref())?);
    let others = sheets.iter().filter(|sheet| !sheet.is_empty);
    let note = listed(others.map(|sheet| quoted(&sheet.name))).map(|others| {
        let text = format!(
            "only the sheet {} is read, and not {others}",
            quoted(&chosen.name)
        );
        Note::new("other sheets", text)
    });
    Ok(Converted {
        name: name.to_owned(),
        format: Format::Sheet,
        text: chosen.text?,
        notes: note.into_iter().collect(),
    })
}

/// The library indexes into what it reads, and a damaged file can lead it past the end. That is a
/// fault of the file, so the panic is caught and its message kept off the terminal.
fn unless_it_panics<T>(read: impl FnOnce() -> T + UnwindSafe) -> Option<T> {
    thread_local!(static IS_READING: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_READING.get() {
                usual(panic);
            }
        }));
    });
    IS_READING.set(true);
    let result = panic::catch_unwind(read);
    IS_READING.set(false);
    result.ok()
}

struct Sheet {
    name: String,
    is_visible: bool,
    is_empty: bool,
    /// A sheet that is too large matters only if it is chosen.
    text: Result<String, Fault>,
}

fn choose(sheets: &[Sheet], wanted: Option<&str>) -> Result<usize, Fault> {
    let names = |indices: &mut dyn Iterator<Item = usize>| {
        listed(indices.map(|index| quoted(&sheets[index].name))).unwrap_or_default()
    };
    let all = names(&mut (0..sheets.len()));
    if let Some(wanted) = wanted {
        let found = sheets
            .iter()
            .position(|sheet| sheet.name.to_lowercase() == wanted.to_lowercase());
        let cause = format!("there is no sheet {}", quoted(wanted));
        return found.ok_or_else(|| Fault::anywhere(cause).help(format!("the sheets are {all}")));
    }
    let shown = (0..sheets.len()).filter(|&at| sheets[at].is_visible && !sheets[at].is_empty);
    let is_table = |&at: &usize| sheets[at].text.as_deref().is_ok_and(task_table::is_table);
    let (shown, tables): (Vec<_>, Vec<_>) =
        (shown.clone().collect(), shown.filter(is_table).collect());
    match (&tables[..], &shown[..]) {
        ([only], _) | ([], [only]) => Ok(*only),
        ([], []) => Err(Fault::anywhere("the workbook is empty")),
        ([], _) => Err(
            Fault::anywhere(format!("none of the sheets {all} holds a task table"))
                .help("a table needs the columns `name`, `wcet` and `period`"),
        ),
        _ => {
            let tables = names(&mut tables.iter().copied());
            let cause = format!("several sheets hold a task table: {tables}");
            Err(Fault::anywhere(cause).help("--sheet chooses one"))
        }
    }
}

fn damaged(cause: impl std::fmt::Display) -> Fault {
    Fault::anywhere(format!("cannot read the workbook: {cause}"))
        .help("save it again as .xlsx without a password, or save the sheet as CSV")
}

fn sheets(bytes: &[u8]) -> Result<Vec<Sheet>, Fault> {
    let ods_merges = ods::merged_cells(bytes)?;
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes))
        .map_err(|_| damaged("it is damaged, encrypted, or another kind of archive"))?;
    let listed = workbook.sheets_metadata().to_vec();
    let worksheets = listed
        .into_iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let read = worksheets.map(|sheet| {
        let cells = cells::of(&mut workbook, &sheet.name, &ods_merges)?;
        Ok(Sheet {
            name: sheet.name,
            is_visible: sheet.visible == SheetVisible::Visible,
            is_empty: cells.is_empty(),
            text: table(&cells),
        })
    });
    read.collect()
}

fn table(cells: &Cells) -> Result<String, Fault> {
    let (mut table, mut at) = (String::new(), (0, 0));
    for (&(row, column), cell) in cells {
        let lines = (row - at.0) as usize;
        let commas = (column - if lines > 0 { 0 } else { at.1 }) as usize;
        if table.len() + lines + commas > MAX_SYSTEM_BYTES {
            return Err(too_large("the sheet's text", MAX_SYSTEM_BYTES as u64));
        }
        table.extend(["\n".repeat(lines), ",".repeat(commas)]);
        match text(cell) {
            text if text.contains([',', ';', '|', '"']) => {
                table += &format!("\"{}\"", text.replace('"', "\"\""));
            }
            text => table += &text,
        }
        at = (row, column);
    }
    Ok(table + "\n")
}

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
use super::sheets::{self, Sheet, csv_cell};
use crate::error::Fault;
use crate::file::bytes::{MAX_SYSTEM_BYTES, too_large};
use crate::options::OpenOptions;
use crate::task_table;

pub(crate) fn convert(name: &str, bytes: &[u8], options: &OpenOptions) -> Result<Converted, Fault> {
    let sheets = unless_it_panics(|| sheets(bytes));
    let sheets = sheets.unwrap_or_else(|| Err(damaged("its records are cut short")))?;
    sheets::convert(name, sheets, "sheet", options)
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
        let text = table(&cells);
        Ok(Sheet {
            name: sheet.name,
            is_visible: sheet.visible == SheetVisible::Visible,
            is_empty: cells.is_empty(),
            holds_tasks: text.as_deref().is_ok_and(task_table::is_table),
            text,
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
        table += &csv_cell(&text(cell));
        at = (row, column);
    }
    Ok(table + "\n")
}

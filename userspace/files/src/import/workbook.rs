//! A workbook's sheet as a task table, in which each line is the row of that number.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::panic;

use calamine::{Data, Dimensions, Reader, SheetType, SheetVisible, Sheets, Xlsx};

use super::Converted;
use crate::bytes::{MAX_SYSTEM_BYTES, too_large};
use crate::error::Fault;
use crate::note::{Note, listed, quoted};
use crate::number::DecimalMark;
use crate::options::OpenOptions;
use crate::syntax::{Format, sheet};
use crate::time::{self, TimeUnit};

type Bytes<'a> = Cursor<&'a [u8]>;
/// The cells that hold something, by row and column.
type Cells = BTreeMap<(u32, u32), Data>;

pub(crate) fn convert(name: &str, bytes: &[u8], options: &OpenOptions) -> Result<Converted, Fault> {
    // The library indexes into what it reads, and a damaged file can lead it past the end.
    let sheets = panic::catch_unwind(|| sheets(bytes));
    let mut sheets = sheets.unwrap_or_else(|_| Err(damaged("its records are cut short")))?;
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
            .position(|it| it.name.to_lowercase() == wanted.to_lowercase());
        let cause = format!("there is no sheet {}", quoted(wanted));
        return found.ok_or_else(|| Fault::anywhere(cause).help(format!("the sheets are {all}")));
    }
    let shown = (0..sheets.len()).filter(|&at| sheets[at].is_visible && !sheets[at].is_empty);
    let is_table = |&at: &usize| sheets[at].text.as_deref().is_ok_and(sheet::is_table);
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
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes))
        .map_err(|_| damaged("it is damaged, encrypted, or another kind of archive"))?;
    let listed = workbook.sheets_metadata().to_vec();
    let worksheets = listed
        .into_iter()
        .filter(|it| it.typ == SheetType::WorkSheet);
    let read = worksheets.map(|sheet| {
        let cells = cells(&mut workbook, &sheet.name)?;
        Ok(Sheet {
            name: sheet.name,
            is_visible: sheet.visible == SheetVisible::Visible,
            is_empty: cells.is_empty(),
            text: table(&cells),
        })
    });
    read.collect()
}

fn cells(workbook: &mut Sheets<Bytes<'_>>, sheet: &str) -> Result<Cells, Fault> {
    let mut cells = match workbook {
        Sheets::Xlsx(xlsx) => xlsx_cells(xlsx, sheet).map_err(damaged)?,
        Sheets::Xlsb(_) => return Err(damaged("it is in the binary .xlsb format")),
        _ => other_cells(workbook, sheet).map_err(damaged)?,
    };
    let merged = match workbook {
        Sheets::Xlsx(xlsx) => xlsx.merge_cells_by_sheet_name(sheet).map_err(damaged)?,
        Sheets::Xls(xls) => xls.merge_cells_by_sheet_name(sheet).map_err(damaged)?,
        _ => Vec::new(),
    };
    fill_down(&mut cells, &merged);
    Ok(cells)
}

/// A formula that was never calculated must not pass for a blank cell, which gives a default.
fn uncalculated() -> Data {
    Data::String("(a formula that was never calculated)".to_owned())
}

/// Cell by cell, since a whole range takes memory for all the blank cells within it too.
fn xlsx_cells(xlsx: &mut Xlsx<Bytes<'_>>, sheet: &str) -> Result<Cells, calamine::XlsxError> {
    let mut cells = Cells::new();
    let mut reader = xlsx.worksheet_cells_reader(sheet)?;
    while let Some(cell) = reader.next_cell_with_formula_metadata()? {
        match (Data::from(cell.value), cell.formula) {
            (Data::Empty, None) => None,
            (Data::Empty, Some(_)) => cells.insert(cell.pos, uncalculated()),
            (value, _) => cells.insert(cell.pos, value),
        };
        if cells.len() > MAX_SYSTEM_BYTES {
            break;
        }
    }
    drop(reader);
    // A number's format may show a unit, which then belongs to the value.
    let mut reader = xlsx.worksheet_cells_reader(sheet)?;
    while let Some((row, column, style)) = reader.next_style_id()? {
        let format = reader
            .styles()
            .get(style)
            .and_then(|it| it.number_format.as_ref());
        if let Some(unit) = format.and_then(|format| unit_shown_by(&format.format_code))
            && let Some(cell @ (Data::Float(_) | Data::Int(_))) = cells.get_mut(&(row, column))
        {
            *cell = Data::String(format!("{} {unit}", text(cell)));
        }
    }
    Ok(cells)
}

/// The unit in a number format such as `0.0 "ms"` or `0\ \H\z`.
fn unit_shown_by(format: &str) -> Option<String> {
    let for_positives = format.split(';').next()?.replace(['"', '\\'], "");
    let unit = time::split(&for_positives).1;
    (unit.parse::<TimeUnit>().is_ok() || time::hertz(unit).is_some()).then(|| unit.to_owned())
}

fn other_cells(workbook: &mut Sheets<Bytes<'_>>, sheet: &str) -> Result<Cells, calamine::Error> {
    let at = |start: Option<(u32, u32)>, row: usize, column: usize| {
        let (top, left) = start.unwrap_or_default();
        (top + row as u32, left + column as u32)
    };
    let (values, formulas) = (
        workbook.worksheet_range(sheet)?,
        workbook.worksheet_formula(sheet)?,
    );
    let formulas = (formulas.used_cells())
        .map(|(row, column, _)| (at(formulas.start(), row, column), uncalculated()));
    let values = (values.used_cells())
        .map(|(row, column, value)| (at(values.start(), row, column), value.clone()));
    let mut cells: Cells = formulas.collect();
    cells.extend(values);
    Ok(cells)
}

/// A cell that is merged over several rows holds for each, as a processor does for its tasks.
/// Headings that are merged with the row of units under them are left alone.
fn fill_down(cells: &mut Cells, merged: &[Dimensions]) {
    let has_number = |cells: &Cells, row| {
        let mut row = cells.range((row, 0)..=(row, u32::MAX));
        row.any(|(_, cell)| text(cell).starts_with(|c: char| c.is_ascii_digit()))
    };
    for &Dimensions { start, end } in merged {
        let Some(value) = cells.get(&start).cloned().filter(|_| start.0 < end.0) else {
            continue;
        };
        let below = cells.range((start.0 + 1, 0)..=(end.0, u32::MAX));
        let mut rows: Vec<u32> = below.map(|(&(row, _), _)| row).collect();
        rows.dedup();
        for row in rows {
            if has_number(cells, row) {
                cells.insert((row, start.1), value.clone());
            }
        }
    }
}

fn text(cell: &Data) -> String {
    match cell {
        Data::Float(number) => {
            // A spreadsheet keeps 15 digits. Those beyond are only the noise of binary fractions.
            let kept: f64 = format!("{number:.14e}").parse().unwrap_or(*number);
            DecimalMark::Point.unmistakable(&kept.to_string())
        }
        // As a number, this would be a count of days.
        Data::DateTime(_) | Data::DateTimeIso(_) | Data::DurationIso(_) => {
            "(a date or a time of day)".to_owned()
        }
        // An error starts with `#`, as a comment does.
        Data::Error(error) => format!("({error})"),
        _ => cell.to_string().replace(char::is_control, " "),
    }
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

//! The cells of a sheet, as its user sees them.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{Data, DataType, Dimensions, Reader, Sheets, Xlsx};

use super::damaged;
use super::ods::Merges;
use crate::error::Fault;
use crate::file::bytes::MAX_SYSTEM_BYTES;
use crate::value::number::DecimalMark;
use crate::value::time::{self, TimeUnit};

type Bytes<'a> = Cursor<&'a [u8]>;
/// The cells that hold something, by row and column.
pub(super) type Cells = BTreeMap<(u32, u32), Data>;

pub(super) fn of(
    workbook: &mut Sheets<Bytes<'_>>,
    sheet: &str,
    ods_merges: &Merges,
) -> Result<Cells, Fault> {
    let mut cells = match workbook {
        Sheets::Xlsx(xlsx) => xlsx_cells(xlsx, sheet).map_err(damaged)?,
        Sheets::Xlsb(_) => return Err(damaged("it is in the binary .xlsb format")),
        _ => other_cells(workbook, sheet).map_err(damaged)?,
    };
    let merged = match workbook {
        Sheets::Xlsx(xlsx) => xlsx.merge_cells_by_sheet_name(sheet).map_err(damaged)?,
        Sheets::Xls(xls) => xls.merge_cells_by_sheet_name(sheet).map_err(damaged)?,
        _ => ods_merges.get(sheet).cloned().unwrap_or_default(),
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
        // Its text will be refused as too large.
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
            .and_then(|style| style.number_format.as_ref());
        let (Some(format), Some(cell @ (Data::Float(_) | Data::Int(_)))) =
            (format, cells.get_mut(&(row, column)))
        else {
            continue;
        };
        if let Some(unit) = unit_shown_by(&format.format_code) {
            *cell = Data::String(format!("{} {unit}", text(cell)));
        } else if let Some(share) = cell.as_f64().filter(|_| format.format_code.ends_with('%')) {
            *cell = Data::String(format!("{}%", text(&Data::Float(share * 100.0))));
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

pub(super) fn text(cell: &Data) -> String {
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

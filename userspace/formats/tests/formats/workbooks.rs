//! Workbooks, in which a sheet holds a task table.

use std::path::Path;

use frap_formats::OpenOptions;
use frap_model::Duration;
use rust_xlsxwriter::{Format, Formula, Workbook, Worksheet};

use crate::{
    CSV, TOML, assert_says, assigned, notes, open_bytes, open_path, read, refusal, try_open,
};

/// A sheet with the cells of `table`, numbers as numbers, from B2.
fn sheet(name: &str, table: &str) -> Worksheet {
    let mut sheet = Worksheet::new();
    sheet.set_name(name).unwrap();
    for (row, line) in (1..).zip(table.lines()) {
        for (column, cell) in (1..).zip(line.split(',')) {
            match cell.parse::<f64>() {
                Ok(number) => sheet.write(row, column, number),
                Err(_) => sheet.write(row, column, cell),
            }
            .unwrap();
        }
    }
    sheet
}

fn xlsx(sheets: impl IntoIterator<Item = Worksheet>) -> Vec<u8> {
    let mut workbook = Workbook::new();
    sheets
        .into_iter()
        .for_each(|sheet| workbook.push_worksheet(sheet));
    workbook.save_to_buffer().unwrap()
}

/// [`CSV`] after a change. Its first task is in row 2 from 0, and `wcet` in column 4.
fn changed(
    change: impl FnOnce(&mut Worksheet) -> Result<&mut Worksheet, rust_xlsxwriter::XlsxError>,
) -> Vec<u8> {
    let mut tasks = sheet("Tasks", CSV);
    change(&mut tasks).unwrap();
    xlsx([tasks])
}

#[test]
fn each_kind_of_workbook_gives_the_tables_system() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data");
    for name in ["tasks.xls", "tasks.ods"] {
        let file = open_path(&data.join(name))
            .unwrap()
            .reading(&Default::default());
        assert_eq!(file.unwrap().system, read("s.toml", TOML), "{name}");
    }
    for name in ["s.xlsx", "no extension", "misnamed.csv"] {
        assert_eq!(
            read(name, xlsx([sheet("Tasks", CSV)])),
            read("s.toml", TOML)
        );
    }
}

#[test]
fn the_sheet_with_the_table_is_found_or_asked_for() {
    let cover = || sheet("Cover", "Brakes,2026");
    let bytes = xlsx([cover(), sheet("Tasks", CSV), Worksheet::new()]);
    assert_says(
        &notes("s.xlsx", bytes),
        "only the sheet `Tasks` is read, and not `Cover`\n",
    );

    let two = xlsx([
        cover(),
        sheet("Old", "name,wcet,period\na,1ms,2ms"),
        sheet("New", CSV),
    ]);
    assert_says(
        refusal("s.xlsx", &*two).reason(),
        "several sheets hold a task table: `Old`, `New`",
    );
    let mut options = OpenOptions {
        sheet: Some("new".to_owned()),
        ..OpenOptions::default()
    };
    assert_eq!(
        try_open("s.xlsx", &*two, &options).unwrap().0,
        read("s.toml", TOML)
    );
    options.sheet = Some("Next".to_owned());
    assert_says(
        try_open("s.xlsx", two, &options).unwrap_err().reason(),
        "no sheet `Next`",
    );
}

#[test]
fn a_cell_is_read_as_it_is_shown() {
    let wcet = |bytes| read("s.xlsx", bytes).tasks()[0].wcet;
    assert_eq!(
        wcet(changed(|sheet| sheet.write(2, 4, 0.1 + 0.2))),
        Duration::from_us(300)
    );
    assert_eq!(
        wcet(changed(|sheet| sheet.write(
            2,
            4,
            Formula::new("=9/8").set_result("1.125")
        ))),
        Duration::from_us(1125)
    );
    let in_us = Format::new().set_num_format("0.0 \"µs\"");
    assert_eq!(
        wcet(changed(|sheet| sheet.write_with_format(2, 4, 7, &in_us))),
        Duration::from_us(7)
    );

    let merged = changed(|sheet| sheet.merge_range(2, 2, 3, 2, "3", &Format::new()));
    let cpus: Vec<_> = read("s.xlsx", merged)
        .tasks()
        .iter()
        .map(|task| task.cpu)
        .collect();
    assert_eq!(cpus, [3, 3]);
    let merged = read("s.ods", include_bytes!("../data/merged.ods"));
    assert_eq!(merged.tasks_on(3).len(), 2);
}

#[test]
fn a_cell_that_holds_no_number_is_refused_at_its_row() {
    let date = Format::new().set_num_format("yyyy-mm-dd");
    for (bytes, cause) in [
        (
            changed(|sheet| sheet.write_with_format(3, 6, 45_000, &date)),
            "a date",
        ),
        (
            changed(|sheet| sheet.write(3, 6, Formula::new("=1/0").set_result("#DIV/0!"))),
            "#DIV/0!",
        ),
        (
            include_bytes!("../data/uncalculated.xlsx").to_vec(),
            "never calculated",
        ),
        // As text with a decimal comma, which must not make a thousand of the number 1.125.
        (
            changed(|sheet| {
                sheet
                    .write(1, 8, "map (1ms)")?
                    .write(2, 4, "1,5")?
                    .write(3, 4, 1.125)
            }),
            "another decimal mark",
        ),
    ] {
        let error = refusal("s.xlsx", bytes);
        assert_says(error.reason(), cause);
        assert_eq!(error.line(), Some(4), "{error}");
    }
}

#[test]
fn a_stray_cell_in_the_far_corner_takes_no_memory() {
    let error = refusal("s.xlsx", changed(|sheet| sheet.write(1_048_575, 16_383, 1)));
    assert_says(error.reason(), "under no heading");
}

#[test]
fn a_damaged_workbook_is_refused() {
    let whole = xlsx([sheet("Tasks", CSV)]);
    for bytes in [
        &whole[..whole.len() / 2],
        include_bytes!("../data/endless.ods"),
        include_bytes!("../data/short-record.xls"),
    ] {
        assert_says(refusal("s", bytes).reason(), "cannot read the workbook");
    }
}

#[test]
fn an_assignment_goes_to_a_table_and_never_over_the_workbook() {
    let source = open_bytes("s.xlsx", xlsx([sheet("Tasks", CSV)])).unwrap();
    assert_eq!(
        read("out.csv", assigned(&source, "out.csv")).tasks(),
        read("out.toml", assigned(&source, "out.toml")).tasks()
    );
    let error = source.output_format(Path::new("s.xlsx")).unwrap_err();
    assert_says(error.reason(), "does not write it");
}

#[test]
fn a_share_or_a_setting_on_another_sheet_is_not_dropped() {
    let percent = Format::new().set_num_format("0%");
    let share = changed(|sheet| sheet.write_with_format(2, 4, 0.4, &percent));
    assert_says(
        refusal("s.xlsx", share).reason(),
        "`40% ms` is not a number",
    );
    let bytes = xlsx([sheet("Setup", "Scheduler,EDF"), sheet("Tasks", CSV)]);
    assert_says(
        refusal("s.xlsx", bytes).reason(),
        "in the sheet `Setup` may bear",
    );
}

#[test]
fn text_that_looks_like_a_formula_stays_text_in_a_table() {
    let bytes = xlsx([sheet("Tasks", "name,wcet,period,notes\n=A1,1ms,9ms,=2+3")]);
    let written = assigned(&open_bytes("s.xlsx", bytes).unwrap(), "out.csv");
    assert_says(&written, "'=A1,1ms,9ms,'=2+3,");
}

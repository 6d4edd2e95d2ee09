//! The results of an experiment as a table, as CSV and as a chart.

mod plot;

use std::io::{self, Write};

use frap_analysis::experiment::{Results, Row};

pub use self::plot::svg;
use crate::style;
use crate::table::{Column, Table};

fn headings(results: &Results) -> impl Iterator<Item = &str> {
    [results.parameter]
        .into_iter()
        .chain(results.columns.iter().map(String::as_str))
}

fn cells(row: &Row) -> impl Iterator<Item = String> {
    let values = row.values.iter().map(|value| format!("{value:.2}"));
    [row.setting.clone()].into_iter().chain(values)
}

/// Writes the results as CSV.
pub fn csv(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(headings(results))?;
    results
        .rows
        .iter()
        .try_for_each(|row| csv.write_record(cells(row)))?;
    csv.flush()
}

/// The results as a table under their title.
pub fn text(results: &Results) -> String {
    let mut table = Table::new(headings(results).map(Column::Right));
    results.rows.iter().for_each(|row| table.row(cells(row)));
    format!("{}\n{table}", style::strong(&results.title))
}

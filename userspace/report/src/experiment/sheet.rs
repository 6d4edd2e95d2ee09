//! The result of one experiment, as a table and as CSV.

use std::fmt;

use miette::{IntoDiagnostic, Result};
use serde::Serialize;

use crate::table::{Column, Table};
use crate::terminal;

#[derive(Serialize)]
pub struct Sheet {
    pub name: String,
    pub title: String,
    /// The heading of the rows' settings.
    pub parameter: &'static str,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    pub setting: String,
    /// One for each column.
    pub values: Vec<f64>,
}

impl Sheet {
    fn headings(&self) -> impl Iterator<Item = &str> {
        [self.parameter]
            .into_iter()
            .chain(self.columns.iter().map(String::as_str))
    }

    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(self.headings()).into_diagnostic()?;
        for row in &self.rows {
            csv.write_record(row.cells()).into_diagnostic()?;
        }
        csv.into_inner().into_diagnostic()
    }
}

impl Row {
    fn cells(&self) -> impl Iterator<Item = String> {
        let values = self.values.iter().map(|value| format!("{value:.2}"));
        [self.setting.clone()].into_iter().chain(values)
    }
}

impl fmt::Display for Sheet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(self.headings().map(Column::Right));
        self.rows.iter().for_each(|row| table.row(row.cells()));
        write!(out, "{}\n{table}", terminal::strong(&self.title))
    }
}

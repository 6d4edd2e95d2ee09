//! Aligned tables for the terminal.

use std::fmt::{self, Display};

use anstream::adapter::strip_str;
use unicode_width::UnicodeWidthStr;

use crate::style;

/// A column's heading and alignment.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    /// For words.
    Left(&'a str),
    /// For numbers.
    Right(&'a str),
}

/// Rows of cells under a heading. Cells may be styled, and in any script.
pub struct Table {
    right_aligned: Vec<bool>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these columns and no rows.
    pub fn new<'a>(columns: impl IntoIterator<Item = Column<'a>>) -> Self {
        let (right_aligned, headings) = columns
            .into_iter()
            .map(|column| match column {
                Column::Left("") => (false, String::new()),
                Column::Left(heading) => (false, style::strong(heading)),
                Column::Right(heading) => (true, style::strong(heading)),
            })
            .unzip();
        Self {
            right_aligned,
            rows: vec![headings],
        }
    }

    /// Adds a row with one cell for each column.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let cells: Vec<String> = cells.into_iter().collect();
        debug_assert_eq!(cells.len(), self.right_aligned.len());
        self.rows.push(cells);
    }
}

fn width(cell: &str) -> usize {
    strip_str(cell).map(UnicodeWidthStr::width).sum()
}

impl Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = vec![0; self.right_aligned.len()];
        for row in &self.rows {
            for (widest, cell) in widths.iter_mut().zip(row) {
                *widest = width(cell).max(*widest);
            }
        }
        let lines = self.rows.iter().map(|row| {
            let columns = row.iter().zip(&widths).zip(&self.right_aligned);
            let cells = columns.map(|((cell, widest), right)| {
                let padding = " ".repeat(widest - width(cell));
                if *right {
                    padding + cell
                } else {
                    format!("{cell}{padding}")
                }
            });
            cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
        });
        out.write_str(&lines.collect::<Vec<_>>().join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aligns_wide_characters_and_styled_cells() {
        let mut table = Table::new([Column::Left("task"), Column::Right("bound")]);
        table.row(["制動装置".to_owned(), style::bad("7 µs")]);
        table.row(["a".to_owned(), "127 ms".to_owned()]);
        assert_eq!(
            strip_str(&table.to_string()).to_string(),
            "task       bound\n制動装置    7 µs\na         127 ms"
        );
    }
}

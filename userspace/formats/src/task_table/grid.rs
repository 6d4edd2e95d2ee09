//! A table's text as rows of cells, with the delimiter and the header row found.

use csv::{ReaderBuilder, StringRecord};

use super::headings::{Heading, Unit, takes_time};
use crate::error::{Fault, Span};
use crate::note::quoted;
use crate::value::number::{Decimal, Notation};
use crate::value::word::letters;
use crate::value::{legend, time};

/// A spreadsheet takes a cell that starts with one of these for a formula.
pub(super) const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The header is looked for among so many rows.
const TITLE_ROWS: usize = 100;

#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub(super) text: String,
    pub(super) span: Span,
}

impl Cell {
    /// Whether it says that there is nothing.
    pub(super) fn is_dash(&self) -> bool {
        ["-", "–", "—"].contains(&self.text.as_str())
    }

    /// Whether it states the order of priorities.
    pub(super) fn is_legend(&self) -> bool {
        self.text.contains(char::is_alphabetic) && legend::stated(&self.text).is_some()
    }

    /// Whether it is zero, in any unit.
    pub(super) fn is_zero(&self) -> bool {
        let number = Decimal::parse(time::split(&self.text).0, Notation::Unknown);
        number.is_ok_and(|number| number.times(1) == Ok(0))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Row {
    pub(super) cells: Vec<Cell>,
    pub(super) span: Span,
}

impl Row {
    /// The cell in `column`, unless it is blank or the row ends before it.
    pub(super) fn filled(&self, column: usize) -> Option<&Cell> {
        self.cells.get(column).filter(|cell| !cell.text.is_empty())
    }

    pub(super) fn all_filled(&self) -> impl Iterator<Item = &Cell> {
        self.cells.iter().filter(|cell| !cell.text.is_empty())
    }

    /// Like [`filled`](Self::filled), but a dash is no value either.
    pub(super) fn value(&self, column: usize) -> Option<&Cell> {
        self.filled(column).filter(|cell| !cell.is_dash())
    }

    /// Whether this row holds no number, and a unit or any word where `header` promises a time.
    fn is_units(&self, header: &Row) -> bool {
        let is_number = |cell: &Cell| {
            cell.text.contains(|c: char| c.is_ascii_digit())
                && Unit::parse(&cell.text).is_none()
                && !cell.is_legend()
        };
        let is_unit = |column| {
            let key = header
                .filled(column)
                .and_then(|heading| Heading::parse(&heading.text).key());
            self.value(column).is_some_and(|cell| match key {
                Some("name") => false,
                Some("wcet" | "period") => true,
                _ => Unit::parse(&cell.text).is_some(),
            })
        };
        !self.all_filled().any(is_number) && (0..self.cells.len()).any(is_unit)
    }

    /// Its cells as one line of text.
    pub(super) fn text(&self) -> String {
        let cells: Vec<&str> = self.all_filled().map(|cell| &*cell.text).collect();
        cells.join(" ")
    }

    pub(super) fn starts_as_comment(&self) -> bool {
        (self.all_filled().next()).is_some_and(|first| first.text.starts_with('#'))
    }

    /// A comment or a legend. A row of several cells may be a task named `#1`.
    fn is_remark(&self) -> bool {
        let mark = if self.all_filled().count() > 1 {
            "# "
        } else {
            "#"
        };
        let is_marked = |first: &Cell| first.text.starts_with(mark) || first.is_legend();
        !self
            .all_filled()
            .skip(1)
            .any(|cell| time::is_number(&cell.text))
            && (self.all_filled().next().is_some_and(is_marked)
                || legend::stated(&self.text()).is_some())
    }

    fn task_headings(&self) -> usize {
        let is_key = |cell: &&Cell| Heading::parse(&cell.text).key().is_some();
        self.all_filled().filter(is_key).count()
    }
}

pub(super) struct Grid {
    pub(super) delimiter: u8,
    pub(super) titles: Vec<Row>,
    pub(super) header: Row,
    /// A row of units under the header.
    pub(super) units: Option<Row>,
    pub(super) body: Vec<Row>,
    /// The comments and legends under the header.
    pub(super) remarks: Vec<Row>,
}

impl Grid {
    /// The header is the first row, under any delimiter, that names the most keys of a task.
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        let mut best = (1, None);
        for delimiter in DELIMITERS {
            let all = rows(text, delimiter).enumerate();
            let wide = all.filter(|(_, row)| row.cells.len() > 1 || !row.starts_as_comment());
            for (index, row) in wide.take(TITLE_ROWS) {
                let headings = row.task_headings();
                if headings > best.0 {
                    best = (headings, Some((delimiter, index, row)));
                }
            }
        }
        let Some((delimiter, index, header)) = best.1 else {
            return Err(Fault::at(&(0..0), "found no header row of a task table")
                .help("a table needs the columns `name`, `wcet` and `period`"));
        };
        let mut rows = rows(text, delimiter);
        let titles = rows.by_ref().take(index).collect();
        let (remarks, body): (Vec<Row>, Vec<Row>) = rows.skip(1).partition(Row::is_remark);
        let mut body = body.into_iter().peekable();
        let units = body.next_if(|row| row.is_units(&header));
        let body: Vec<Row> = body.collect();
        if let Some(cell) = (body.iter().chain(&remarks))
            .flat_map(|row| &row.cells)
            .find(|c| is_unclosed(c, text))
        {
            return Err(Fault::at(
                &cell.span,
                "this quote is not closed where the cell ends",
            ));
        }
        Ok(Self {
            delimiter,
            titles,
            header,
            units,
            body,
            remarks,
        })
    }

    pub(super) fn all_rows(&self) -> impl Iterator<Item = &Row> {
        let head = self.titles.iter().chain([&self.header]).chain(&self.units);
        head.chain(&self.body).chain(&self.remarks)
    }

    /// The heading of a column, with the unit that stands under it.
    pub(super) fn heading(&self, column: usize) -> Result<Heading<'_>, Fault> {
        const COUNTS: [&str; 7] = ["", "n", "count", "number", "times", "requests", "perjob"];
        let written = &self.header.cells[column].text;
        let mut heading = Heading::parse(written);
        let Some(cell) = self.units.as_ref().and_then(|row| row.value(column)) else {
            return Ok(heading);
        };
        let refuse = |complaint: String| {
            let cause = format!("the unit {} {complaint}", quoted(&cell.text));
            Err(Fault::at(&cell.span, cause))
        };
        let word = letters(&cell.text);
        let is_understood = match (heading.key(), heading.meaning) {
            _ if heading.has_length() => true,
            (Some("non_preemptive"), _) => ["yesno", "truefalse", "bool"].contains(&word.as_str()),
            (Some(_), _) if cell.text.contains('%') => false,
            (Some("cpu"), _) => ["", "n", "no", "number", "id", "index", "name"].contains(&&*word),
            (Some(key), _) => !takes_time(key),
            (None, Some(_)) => true,
            (None, None) => !cell.text.contains('%') && COUNTS.contains(&word.as_str()),
        };
        let of_length = heading
            .remark
            .and_then(|remark| Unit::parse(time::split(remark).1));
        let own = heading.unit.or(of_length);
        match Unit::parse(&cell.text) {
            None if is_understood => {}
            None => return refuse(format!("under {} is unknown", quoted(written))),
            unit if own.is_some() && own != unit => {
                return refuse(format!("contradicts the heading {}", quoted(written)));
            }
            unit => heading.unit = unit,
        }
        Ok(heading)
    }
}

/// A stray quote swallows the rows below it, and their tasks would be lost.
fn is_unclosed(cell: &Cell, text: &str) -> bool {
    let written = text.get(cell.span.clone()).unwrap_or_default().trim_end();
    let inside = written
        .strip_prefix('"')
        .map(|rest| rest.replace("\"\"", ""));
    inside.is_some_and(|inside| {
        inside
            .find('"')
            .is_none_or(|quote| quote + 1 != inside.len())
    })
}

pub(super) fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true);
    let mut reader = builder.from_reader(text.as_bytes());
    let mut record = StringRecord::new();
    let all = std::iter::from_fn(move || {
        let start = reader.position().byte() as usize;
        // Valid UTF-8 in memory, with rows of any length, cannot fail to be read.
        reader.read_record(&mut record).ok().filter(|&more| more)?;
        let written = text.get(start..reader.position().byte() as usize)?;
        let start = start + written.len() - written.trim_start_matches(['\r', '\n']).len();
        let written = written.trim_matches(['\r', '\n']);
        let span = start..start + written.len();
        let mut spans = cell_spans(written, start, delimiter).into_iter();
        let cells = record.iter().map(|cell| Cell {
            text: unquote(cell.trim()).to_owned(),
            span: spans.next().unwrap_or_else(|| span.clone()),
        });
        Some(Row {
            cells: cells.collect(),
            span,
        })
    });
    // A table that is copied from Markdown may still have the fence of its code block.
    let is_fence = |cell: &Cell| cell.text.starts_with("```");
    all.filter(move |row| {
        !row.all_filled()
            .all(|cell| cell.is_dash() || is_fence(cell))
    })
}

/// Removes quotes that followed a space, and the apostrophe that keeps a spreadsheet from taking
/// text for a formula.
fn unquote(cell: &str) -> &str {
    let quoted = cell
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    let guarded = cell
        .strip_prefix('\'')
        .filter(|rest| rest.starts_with(FORMULA_STARTS));
    quoted
        .filter(|inside| !inside.contains('"'))
        .or(guarded)
        .unwrap_or(cell)
}

/// Where each cell of a row is written; the reader tells only where the row is.
fn cell_spans(row: &str, offset: usize, delimiter: u8) -> Vec<Span> {
    let (mut spans, mut start) = (Vec::new(), 0);
    let (mut quoted, mut just_closed) = (false, false);
    for (at, byte) in row.bytes().enumerate() {
        let toggles = byte == b'"' && (quoted || just_closed || at == start);
        just_closed = toggles && quoted;
        quoted ^= toggles;
        if byte == delimiter && !quoted {
            spans.push(offset + start..offset + at);
            start = at + 1;
        }
    }
    spans.push(offset + start..offset + row.len());
    spans
}

//! Writes an assignment into the task table that it was made for.

use std::collections::HashSet;
use std::fmt::Display;

use frap_model::{Description, Request, SpinPriority, TaskDescription};

use super::columns::Columns;
use super::grid::{FORMULA_STARTS, Grid, Row};
use super::priorities;
use super::titles::Titles;
use crate::error::Fault;
use crate::file::edits::Edits;
use crate::schema::cpus::{CpuNames, count_to_state};
use crate::schema::sections;
use crate::schema::write::Writer;
use crate::tree::node::Node;
use crate::value::number::{Decimal, Notation, NumberError};

/// `text` with the processors, priorities and spin priorities of `assigned`, in new columns where
/// it has none for them. Everything else stays as it was written. `writer` says what the
/// values mean.
pub(crate) fn edit(
    text: &str,
    root: &Node,
    (assigned, writer): (&Description, Writer<'_>),
) -> Result<String, Fault> {
    let cpus = CpuNames::of(root)?;
    let names = cpus.kept_by(assigned);
    let grid = Grid::parse(text)?;
    let (columns, rows) = Columns::find(&grid)?;
    let mut sheet = Sheet::new(&grid, &rows);
    let tasks = || assigned.tasks.iter();
    let label = |cpu: usize| names.get(cpu).cloned().unwrap_or_else(|| cpu.to_string());
    let cpus = tasks().map(|task| task.cpu.map(label));
    sheet.fill(columns.index_of("cpu"), "cpu", cpus);
    let priorities = tasks().map(|task| Some(task.priority?.to_string()));
    sheet.fill(columns.index_of("priority"), "priority", priorities);
    for (found, resource) in columns.resources.iter().zip(&assigned.resources) {
        let column = found.detail("spin_priority").map(|column| column.index);
        let heading = format!("{} spin priority", found.name.text);
        let spins = tasks().map(|task| {
            let request = request_for(task, &resource.name)?;
            Some(match request.spin_priority? {
                SpinPriority::At(priority) => priority.to_string(),
                SpinPriority::Max => "max".to_owned(),
            })
        });
        sheet.fill(column, &heading, spins);
    }

    let titles = Titles::read(&grid, &columns)?;
    let mut edits = sheet.edits();
    match (titles.setting("processors"), assigned.processors) {
        (Some(setting), Some(count)) if setting.value.text != count.to_string() => {
            let cell = sheet.as_text(&format!("{}{count}", setting.lead));
            edits.replace(setting.value.span.clone(), cell);
        }
        (Some(_), _) => {}
        (None, _) => (count_to_state(assigned).into_iter())
            .for_each(|count| sheet.state(&mut edits, "processors", count)),
    }
    sheet.state_meanings(&mut edits, (&columns, &titles), writer, true);
    Ok(edits.apply(text))
}

pub(super) fn request_for<'a>(task: &'a TaskDescription, resource: &str) -> Option<&'a Request> {
    (task.requests.iter()).find(|request| request.resource == resource)
}

/// New values by column.
type Cells = Vec<(usize, String)>;

/// The changes to a table, gathered column by column.
pub(super) struct Sheet<'a> {
    grid: &'a Grid,
    delimiter: char,
    width: usize,
    header: (&'a Row, Cells),
    tasks: Vec<(&'a Row, Cells)>,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(grid: &'a Grid, tasks: &[&'a Row]) -> Self {
        Self {
            grid,
            delimiter: char::from(grid.delimiter),
            width: grid.header.cells.len(),
            header: (&grid.header, Vec::new()),
            tasks: tasks.iter().map(|&row| (row, Vec::new())).collect(),
        }
    }

    /// Puts each task's value, if it has one, in `column`, or else in a new one under `heading`.
    pub(super) fn fill(
        &mut self,
        column: Option<usize>,
        heading: &str,
        values: impl IntoIterator<Item = Option<String>>,
    ) {
        let column = column.unwrap_or_else(|| {
            self.header.1.push((self.width, self.as_text(heading)));
            self.width += 1;
            self.width - 1
        });
        let values: Vec<_> = (values.into_iter())
            .map(|value| Some((column, self.as_text(&value?))))
            .collect();
        for ((_, cells), value) in self.tasks.iter_mut().zip(values) {
            cells.extend(value);
        }
    }

    /// The new values, and a guard for each other cell that a spreadsheet would take for a formula.
    pub(super) fn edits(&self) -> Edits {
        let (mut edits, mut replaced) = (Edits::default(), HashSet::new());
        for (row, cells) in [&self.header].into_iter().chain(&self.tasks) {
            self.set(&mut edits, row, cells);
            replaced.extend(
                cells
                    .iter()
                    .filter_map(|(column, _)| Some(&row.cells.get(*column)?.span)),
            );
        }
        for cell in self.grid.all_rows().flat_map(Row::all_filled) {
            let number = Decimal::parse(&cell.text, Notation::Unknown);
            let is_text =
                number == Err(NumberError::Malformed) || number == Err(NumberError::TooLong);
            if cell.text.starts_with(FORMULA_STARTS)
                && is_text
                && !cell.is_dash()
                && !replaced.contains(&cell.span)
            {
                edits.replace(cell.span.clone(), self.as_text(&cell.text));
            }
        }
        edits
    }

    /// Adds a setting above the header.
    fn state(&self, edits: &mut Edits, key: &str, value: impl Display) {
        edits.insert(
            self.grid.header.span.start,
            format!("{key}{}{value}\n", self.delimiter),
        );
    }

    /// Says what the values of `writer` mean, where the table does not yet.
    pub(super) fn state_meanings(
        &self,
        edits: &mut Edits,
        (columns, titles): (&Columns, &Titles),
        writer: Writer<'_>,
        has_priorities: bool,
    ) {
        if has_priorities && priorities::lasting_statements(self.grid, columns, titles).is_empty() {
            self.state(edits, "priority_order", writer.order);
        }
        if writer.wcet_includes_sections && titles.setting(sections::KEY).is_none() {
            self.state(edits, sections::KEY, true);
        }
    }

    /// A cell that a spreadsheet shows as `text`, whatever it holds.
    fn as_text(&self, text: &str) -> String {
        let guard = if text.starts_with(FORMULA_STARTS) {
            "'"
        } else {
            ""
        };
        if text.contains([self.delimiter, '"', '\n', '\r']) {
            format!("\"{guard}{}\"", text.replace('"', "\"\""))
        } else {
            format!("{guard}{text}")
        }
    }

    fn set(&self, edits: &mut Edits, row: &Row, cells: &Cells) {
        let mut beyond = vec![""; self.width.saturating_sub(row.cells.len())];
        for (column, value) in cells {
            match row.cells.get(*column) {
                Some(cell) => edits.replace(cell.span.clone(), value),
                None => beyond[column - row.cells.len()] = value,
            }
        }
        for value in beyond {
            edits.insert(row.span.end, format!("{}{value}", self.delimiter));
        }
    }
}

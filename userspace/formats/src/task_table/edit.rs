//! Writes an assignment into the task table that it was made for.

use frap_model::{Description, Request, SpinPriority, TaskDescription};

use super::columns::Columns;
use super::grid::{FORMULA_STARTS, Grid, Row};
use super::titles;
use crate::error::Fault;
use crate::file::edits::Edits;
use crate::schema::cpus::CpuNames;
use crate::tree::node::Node;
use crate::value::priority_order::PriorityOrder;

/// `text` with the processors, priorities and spin priorities of `assigned`, in new columns where
/// it has none for them. Everything else stays as it was written.
pub(crate) fn edit(
    text: &str,
    root: &Node,
    (assigned, order): (&Description, PriorityOrder),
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

    let mut edits = sheet.edits();
    for setting in grid.titles.iter().flat_map(|row| titles::read(row).0) {
        if let ("processors", Some(count)) = (setting.key.as_str(), assigned.processors) {
            edits.replace(setting.value.span, format!("{}{count}", setting.lead));
        }
    }
    if order != PriorityOrder::default() && root.get("priority_order").is_none() {
        let row = format!("priority_order{}{order}\n", sheet.delimiter);
        edits.insert(grid.header.span.start, row);
    }
    let names = rows
        .iter()
        .filter_map(|row| row.filled(columns.index_of("name")?));
    for cell in grid.header.all_filled().chain(names) {
        if cell.text.starts_with(FORMULA_STARTS) {
            edits.replace(cell.span.clone(), sheet.as_text(&cell.text));
        }
    }
    Ok(edits.apply(text))
}

pub(super) fn request_for<'a>(task: &'a TaskDescription, resource: &str) -> Option<&'a Request> {
    (task.requests.iter()).find(|request| request.resource == resource)
}

/// New values by column.
type Cells = Vec<(usize, String)>;

/// The changes to a table, gathered column by column.
pub(super) struct Sheet<'a> {
    delimiter: char,
    width: usize,
    header: (&'a Row, Cells),
    tasks: Vec<(&'a Row, Cells)>,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(grid: &'a Grid, tasks: &[&'a Row]) -> Self {
        Self {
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

    pub(super) fn edits(&self) -> Edits {
        let mut edits = Edits::default();
        for (row, cells) in [&self.header].into_iter().chain(&self.tasks) {
            self.set(&mut edits, row, cells);
        }
        edits
    }

    /// A cell that a spreadsheet shows as `text`, whatever it holds.
    fn as_text(&self, text: &str) -> String {
        let guard = if text.starts_with(FORMULA_STARTS) {
            "'"
        } else {
            ""
        };
        if text.contains([self.delimiter, '"', '\n']) {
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

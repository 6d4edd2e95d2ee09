//! What each column of a task table holds.

use std::collections::HashMap;

use frap_analysis::limits::{MAX_RESOURCES, MAX_TASKS};

use super::grid::{Cell, Grid, Row};
use crate::error::{Fault, clip, nearest};
use crate::time::TimeUnit;
use crate::tree::canonical;

/// Each key of a task, under the headings that stand for it.
const TASK_KEYS: [(&str, &[&str]); 8] = [
    ("name", &["name", "task", "task_name"]),
    ("cpu", &["cpu", "core", "processor"]),
    ("priority", &["priority", "prio"]),
    ("wcet", &["wcet"]),
    ("period", &["period"]),
    ("deadline", &["deadline"]),
    ("offset", &["offset", "phase"]),
    ("pinned", &["pinned"]),
];
pub(super) const TIME_KEYS: [&str; 5] = ["wcet", "period", "deadline", "offset", "length"];
const NOTES: [&str; 7] = [
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "description",
];
/// Each key of a request, under the endings that follow its resource's name in a heading.
const REQUEST_KEYS: [(&str, &str); 3] = [
    ("length", "_length"),
    ("spin_priority", "_spin_priority"),
    ("spin_priority", "_spin"),
];

/// A heading such as `wcet`, `wcet (ms)`, `wcet_ms` or `bus [20 us]`, taken apart.
#[derive(Clone, Copy)]
pub(super) struct Heading<'a> {
    pub(super) label: &'a str,
    /// The unit of the column's bare numbers.
    pub(super) unit: Option<TimeUnit>,
    /// What else stood in brackets.
    pub(super) length: Option<&'a str>,
}

impl<'a> Heading<'a> {
    pub(super) fn parse(text: &'a str) -> Self {
        let bracketed = text
            .strip_suffix([')', ']'])
            .and_then(|rest| rest.rsplit_once(['(', '[']));
        // Only after a word for a time, since a resource may be called `cache_s`.
        let suffixed = || {
            let (label, unit) = text.rsplit_once(['_', ' ', '/'])?;
            let word = canonical(label.trim_end_matches([' ', '/']));
            let is_time = TIME_KEYS.iter().any(|key| word.ends_with(key)) || word == "phase";
            (is_time && unit.parse::<TimeUnit>().is_ok()).then_some((label, unit))
        };
        let Some((label, inside)) = bracketed.or_else(suffixed) else {
            return Self {
                label: text,
                unit: None,
                length: None,
            };
        };
        let unit = inside.parse().ok();
        Self {
            label: label.trim_end_matches(|c: char| c.is_whitespace() || c == '/'),
            unit,
            length: unit.is_none().then_some(inside),
        }
    }

    fn column(self, index: usize, key: &'static str) -> Column {
        let unit = self.unit;
        Column { index, key, unit }
    }

    /// With a length, it is a resource whatever its name.
    fn is_notes(self) -> bool {
        let has_digit = |length: &str| length.contains(|c: char| c.is_ascii_digit());
        NOTES.contains(&canonical(self.label).as_str()) && !self.length.is_some_and(has_digit)
    }

    pub(super) fn task_key(self) -> Option<&'static str> {
        let label = canonical(self.label);
        let found = TASK_KEYS
            .iter()
            .find(|(_, headings)| headings.contains(&label.as_str()));
        found.map(|&(key, _)| key)
    }
}

/// A column that holds one key of a task or of a request.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) key: &'static str,
    pub(super) unit: Option<TimeUnit>,
}

/// The columns about one resource.
pub(super) struct ResourceColumns {
    pub(super) name: Cell,
    pub(super) count: usize,
    /// From the heading or the `length` row, with the unit of a bare number.
    pub(super) length: Option<(Cell, Option<TimeUnit>)>,
    pub(super) details: Vec<Column>,
}

impl ResourceColumns {
    /// The column with this key of each task's request.
    pub(super) fn detail(&self, key: &str) -> Option<&Column> {
        self.details.iter().find(|column| column.key == key)
    }
}

pub(super) struct Columns {
    pub(super) task: Vec<Column>,
    pub(super) resources: Vec<ResourceColumns>,
}

impl Columns {
    /// The columns of `grid`, and its rows of tasks.
    pub(super) fn find(grid: &Grid) -> Result<(Self, Vec<&Row>), Fault> {
        let mut columns = Self {
            task: Vec::new(),
            resources: Vec::new(),
        };
        let mut others = Vec::new();
        for (index, cell) in grid.header.cells.iter().enumerate() {
            let heading = grid.heading(index);
            if let Some(key) = heading.task_key() {
                if heading.length.is_some() {
                    let cause = format!(
                        "the brackets of `{}` hold no unit of time",
                        clip(&cell.text)
                    );
                    return Err(Fault::at(&cell.span, cause).help("use ns, us, ms or s"));
                }
                add(&mut columns.task, heading.column(index, key), cell)?;
            } else if !cell.text.is_empty() && !heading.is_notes() {
                others.push((index, cell));
            }
        }
        let header = &grid.header.span;
        Fault::at_most(
            header,
            others.len(),
            3 * MAX_RESOURCES,
            "columns about resources",
        )?;
        check_width(grid)?;
        let (lengths, tasks): (Vec<&Row>, _) =
            grid.body.iter().partition(|row| columns.is_lengths(row));
        if let Some(second) = lengths.get(1) {
            return Err(Fault::at(&second.span, "this is a second `length` row"));
        }
        Fault::at_most(header, tasks.len(), MAX_TASKS, "tasks")?;
        columns.add_resources(grid, &others, lengths.first().copied())?;
        for key in ["name", "wcet", "period"] {
            if columns.index_of(key).is_none() {
                return Err(Fault::at(
                    &grid.header.span,
                    format!("the table needs a column `{key}`"),
                ));
            }
        }
        Ok((columns, tasks))
    }

    pub(super) fn of(&self, key: &str) -> Option<&Column> {
        self.task.iter().find(|column| column.key == key)
    }

    pub(super) fn index_of(&self, key: &str) -> Option<usize> {
        self.of(key).map(|column| column.index)
    }

    fn cell<'a>(&self, row: &'a Row, key: &str) -> Option<&'a Cell> {
        row.filled(self.index_of(key)?)
    }

    /// A task named `length` differs from the row of lengths in having times of its own.
    fn is_lengths(&self, row: &Row) -> bool {
        let is_named = |name: &Cell| canonical(Heading::parse(&name.text).label) == "length";
        self.cell(row, "name").is_some_and(is_named)
            && self
                .cell(row, "period")
                .or(self.cell(row, "wcet"))
                .is_none()
    }

    fn add_resources(
        &mut self,
        grid: &Grid,
        others: &[(usize, &Cell)],
        lengths: Option<&Row>,
    ) -> Result<(), Fault> {
        let label = |cell: &Cell| canonical(Heading::parse(&cell.text).label).replace('.', "_");
        let by_label: HashMap<String, usize> = others
            .iter()
            .map(|&(index, cell)| (label(cell), index))
            .collect();
        let row_unit = lengths.and_then(|row| Heading::parse(&self.cell(row, "name")?.text).unit);
        let mut details: HashMap<usize, Vec<Column>> = HashMap::new();
        for &(index, cell) in others {
            let (heading, label) = (grid.heading(index), label(cell));
            let length = match (heading.length, lengths.and_then(|row| row.filled(index))) {
                (Some(_), Some(second)) => {
                    return Err(Fault::at(
                        &second.span,
                        "the column's heading already gives a length",
                    ));
                }
                (Some(text), None) => Some(Cell {
                    text: text.to_owned(),
                    ..cell.clone()
                }),
                (None, in_row) => in_row.cloned(),
            };
            let detail = REQUEST_KEYS.iter().find_map(|&(key, ending)| {
                Some((key, *by_label.get(label.strip_suffix(ending)?)?))
            });
            match detail.filter(|_| length.is_none()) {
                Some((key, owner)) => {
                    add(
                        details.entry(owner).or_default(),
                        heading.column(index, key),
                        cell,
                    )?;
                }
                None => self.resources.push(ResourceColumns {
                    name: Cell {
                        text: heading.label.to_owned(),
                        ..cell.clone()
                    },
                    count: index,
                    length: length.map(|length| (length, heading.unit.or(row_unit))),
                    details: Vec::new(),
                }),
            }
        }
        for resource in &mut self.resources {
            resource.details = details.remove(&resource.count).unwrap_or_default();
            if resource.length.is_none() && resource.details.iter().all(|c| c.key != "length") {
                return Err(unknown_column(&resource.name));
            }
        }
        // What is left belongs to a column that is no resource, as in `bus spin length`.
        let is_left = |index| {
            details
                .values()
                .flatten()
                .any(|column| column.index == index)
        };
        others
            .iter()
            .find(|(index, _)| is_left(*index))
            .map_or(Ok(()), |(_, cell)| Err(unknown_column(cell)))
    }
}

fn add(columns: &mut Vec<Column>, column: Column, heading: &Cell) -> Result<(), Fault> {
    if columns.iter().any(|earlier| earlier.key == column.key) {
        return Err(Fault::at(
            &heading.span,
            format!("duplicate column for `{}`", column.key),
        ));
    }
    columns.push(column);
    Ok(())
}

fn unknown_column(heading: &Cell) -> Fault {
    let name = clip(&heading.text);
    let as_resource = format!(
        "a resource needs the length of its critical section: \
         write `{name} (20 us)`, or add a row named `length`. \
         A column named `notes` is not read"
    );
    let help = match nearest(&name, &TASK_KEYS.map(|(key, _)| key)) {
        Some(key) => format!("did you mean `{key}`? If not, {as_resource}"),
        None => as_resource,
    };
    Fault::at(&heading.span, format!("unknown column `{name}`")).help(help)
}

/// Refuses cells under no heading, other than the row numbers that data frames put first.
fn check_width(grid: &Grid) -> Result<(), Fault> {
    let (width, numbered) = (grid.header.cells.len(), grid.header.filled(0).is_none());
    let padded = grid.body.iter().all(|row| row.cells.len() > width);
    for row in &grid.body {
        let is_stray = |&(index, cell): &(usize, &Cell)| match cell.text.as_str() {
            "" => index >= width && !padded,
            text if index == 0 && numbered => text.parse::<u64>().is_err(),
            _ => grid.header.filled(index).is_none(),
        };
        if let Some((_, cell)) = row.cells.iter().enumerate().find(is_stray) {
            return Err(
                Fault::at(&cell.span, "this cell is under no heading").help(format!(
                    "name its column, or put quotes around a value that holds {:?}",
                    char::from(grid.delimiter)
                )),
            );
        }
    }
    Ok(())
}

//! A task table to a tree.

use frap_model::limits::MAX_REQUESTS;

use super::column::Column;
use super::columns::Columns;
use super::grid::{Cell, Grid, Row};
use super::headings::{self, Spelling, Unit};
use super::priorities;
use super::resources::ResourceColumns;
use super::titles::{self, Titles};
use crate::error::{Fault, Span};
use crate::note::{Note, listed};
use crate::tree::node::{Entry, Field, Node, Value};
use crate::value::number::{Decimal, DecimalMark, Notation};
use crate::value::{legend, time};

/// Whether `text` has the header row of a task table.
pub(crate) fn is_table(text: &str) -> bool {
    let has = |grid: &Grid, key| {
        let mut headings = grid.header.all_filled();
        headings.any(|cell| headings::Heading::parse(&cell.text).key() == Some(key))
    };
    Grid::parse(text).is_ok_and(|grid| has(&grid, "wcet") || has(&grid, "period"))
}

pub(crate) fn parse(
    text: &str,
    mark: Option<DecimalMark>,
    notes: &mut Vec<Note>,
) -> Result<Node, Fault> {
    let grid = Grid::parse(text)?;
    let (columns, rows) = Columns::find(&grid)?;
    let reader = Reader {
        columns: &columns,
        notation: mark.map_or_else(|| notation(&grid, &columns, &rows), Notation::Known),
        ones_are_flags: ones_are_flags(&columns, &rows),
    };
    let mut requests = 0;
    let tasks = rows.iter().enumerate().map(|(index, row)| {
        let task = reader.task(index, row)?;
        requests += task.items_of("requests").len();
        Fault::at_most(&row.span, requests, MAX_REQUESTS, "requests").map(|()| task)
    });
    let resources = columns
        .resources
        .iter()
        .map(|resource| reader.resource(resource));
    let list = |items| Node::list(grid.header.span.clone(), items);
    let mut entries = vec![
        Entry::implied("tasks", list(tasks.collect::<Result<_, _>>()?)),
        Entry::implied("resources", list(resources.collect())),
    ];
    grid.titles
        .iter()
        .try_for_each(|row| reader.refuse_task(row))?;
    let titles = Titles::read(&grid, &columns)?;
    let order = priorities::stated(&grid, (&columns, &rows), &titles)?;
    entries.extend(order.map(|(order, span)| {
        Entry::implied("priority_order", Node::scalar(span, order.to_string()))
    }));
    let settings = titles.settings.iter();
    entries.extend(settings.map(|setting| reader.entry(setting.key, &setting.value, None)));
    if let Some(unread) = listed(&titles.unread) {
        let text =
            format!("this text above the header is taken for a title, and not read: {unread}");
        notes.push(Note::new("titles", text));
    }
    notes.extend_from_slice(&columns.notes);
    Ok(table(&grid.header.span, entries))
}

/// Whether the column `non_preemptive` has no unit, and some 1 beside nothing but 0.
pub(super) fn ones_are_flags(columns: &Columns, rows: &[&Row]) -> bool {
    let column = columns.of("non_preemptive");
    let column =
        column.filter(|column| column.unit.is_none() && column.spelling != Spelling::Opposite);
    let cells = rows.iter().filter_map(|row| row.value(column?.index));
    let mut others = cells.filter(|cell| !cell.is_zero()).peekable();
    others.peek().is_some() && others.all(|cell| ["1", "1.0", "1,0"].contains(&&*cell.text))
}

/// The decimal mark that the table's own numbers show, such as the comma of `0,5`.
pub(super) fn notation(grid: &Grid, columns: &Columns, rows: &[&Row]) -> Notation {
    let details = columns
        .resources
        .iter()
        .flat_map(|resource| &resource.details);
    let numeric = columns
        .task
        .iter()
        .chain(details)
        .filter(|column| !["name", "after"].contains(&column.key));
    let cells = numeric.flat_map(|column| rows.iter().filter_map(|row| row.filled(column.index)));
    let lengths = columns
        .resources
        .iter()
        .filter_map(|resource| Some(&resource.length.as_ref()?.0));
    let mut shown = cells
        .chain(lengths)
        .filter_map(|cell| DecimalMark::shown_by(time::split(&cell.text).0));
    match shown.next() {
        Some(mark) => Notation::Known(mark),
        None if grid.delimiter == b',' => Notation::PointFirst,
        None => Notation::Unknown,
    }
}

fn table(span: &Span, entries: Vec<Entry>) -> Node {
    Node::table(span.clone(), entries)
}

struct Reader<'a> {
    columns: &'a Columns,
    notation: Notation,
    ones_are_flags: bool,
}

impl Reader<'_> {
    fn entry(&self, key: &str, cell: &Cell, unit: Option<Unit>) -> Entry {
        let is_time = headings::takes_time(key);
        let text = match unit {
            Some(unit) if is_time && time::split(&cell.text).1.is_empty() => {
                format!("{} {unit}", cell.text)
            }
            _ => cell.text.clone(),
        };
        let value = Value::Scalar(text.into(), self.notation);
        Entry::implied(
            key,
            Node {
                span: cell.span.clone(),
                value,
            },
        )
    }

    fn entries(&self, row: &Row, columns: &[Column]) -> Result<Vec<Entry>, Fault> {
        let mut entries = Vec::new();
        for column in columns {
            let cell = match column.key {
                "name" => row.filled(column.index),
                "after" => row.filled(column.index).filter(|cell| !cell.is_dash()),
                _ => row.value(column.index),
            };
            let Some(cell) = cell else { continue };
            let mut entry = self.entry(column.key, cell, column.unit);
            let flag = |flag: bool| Node::scalar(cell.span.clone(), flag.to_string());
            let field = |key| Field {
                key,
                node: &entry.node,
            };
            let is_bare = column.unit.is_none() && time::split(&cell.text).1.is_empty();
            match (column.spelling, column.key) {
                (Spelling::Opposite, _) => entry.node = flag(!field("preemptive").flag()?),
                (_, "non_preemptive") if self.ones_are_flags => entry.node = flag(!cell.is_zero()),
                (_, "priority") => {
                    if let Some((number, _)) = legend::labelled(&cell.text) {
                        entry.node = Node::scalar(cell.span.clone(), number.to_string());
                    }
                }
                (Spelling::Rate, _) if is_bare => {
                    let help = "name the column's unit, as in `rate (Hz)`";
                    return Err(field("rate").fault("has no unit").help(help));
                }
                _ => {}
            }
            entries.push(entry);
        }
        Ok(entries)
    }

    fn refuse_task(&self, row: &Row) -> Result<(), Fault> {
        let is_number = |key| {
            let cell = self
                .columns
                .index_of(key)
                .and_then(|index| row.filled(index));
            cell.is_some_and(|cell| {
                Decimal::parse(time::split(&cell.text).0, self.notation).is_ok()
            })
        };
        if is_number("wcet") && is_number("period") && !titles::split(row).1.is_empty() {
            return Err(Fault::at(
                &row.span,
                "this looks like a task, but it is above the header row",
            ));
        }
        Ok(())
    }

    fn resource(&self, resource: &ResourceColumns) -> Node {
        let mut entries = vec![self.entry("name", &resource.name, None)];
        entries.extend(
            resource
                .length
                .iter()
                .map(|(cell, unit)| self.entry("length", cell, *unit)),
        );
        table(&resource.name.span, entries)
    }

    fn task(&self, index: usize, row: &Row) -> Result<Node, Fault> {
        let mut requests = Vec::new();
        for resource in &self.columns.resources {
            let mut entries = self.entries(row, &resource.details)?;
            match (row.filled(resource.count), entries.first()) {
                (Some(count), _) if count.is_zero() || count.is_dash() => {}
                (Some(count), _) => {
                    let name = Node::scalar(count.span.clone(), &resource.name.text);
                    entries.extend([
                        Entry::implied("resource", name),
                        self.entry("count", count, None),
                    ]);
                    requests.push(table(&count.span, entries));
                }
                (None, Some(detail)) => {
                    let cause = format!(
                        "`{}` is given, but no count for {:?}",
                        detail.key, resource.name.text
                    );
                    return Err(Fault::at(&detail.node.span, cause));
                }
                (None, None) => {}
            }
        }
        let mut entries = self.entries(row, &self.columns.task)?;
        if self.columns.of("name").is_none() {
            let name = Node::scalar(row.span.clone(), format!("t{}", index + 1));
            entries.push(Entry::implied("name", name));
        }
        entries.push(Entry::implied(
            "requests",
            Node::list(row.span.clone(), requests),
        ));
        Ok(table(&row.span, entries))
    }
}

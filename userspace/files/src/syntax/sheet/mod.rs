//! A CSV or TSV task table to a tree: one task a row, and one column for each resource's count.

mod columns;
mod edit;
mod grid;
mod measured;

use frap_analysis::Description;
use frap_analysis::limits::MAX_REQUESTS;

use self::columns::{Column, Columns, ResourceColumns, TIME_KEYS};
pub(crate) use self::edit::edit;
use self::grid::{Cell, Grid, Row};
pub(crate) use self::measured::edit_measured;
use crate::error::{Fault, Span};
use crate::number::{Decimal, DecimalMark, Notation};
use crate::time::{self, TimeUnit};
use crate::tree::{Entry, Layout, Node, Value};

/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

pub(crate) fn parse(text: &str, mark: Option<DecimalMark>) -> Result<Node, Fault> {
    let grid = Grid::parse(text)?;
    let (columns, rows) = Columns::find(&grid)?;
    let notation = mark.map_or_else(|| notation(&grid, &columns, &rows), Notation::Known);
    let reader = Reader {
        columns: &columns,
        notation,
    };
    let mut requests = 0;
    let tasks = rows.iter().map(|row| {
        let task = reader.task(row)?;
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
    for title in &grid.titles {
        entries.extend(reader.setting(title)?);
    }
    Ok(table(&grid.header.span, entries))
}

/// A last row of sums would otherwise be analysed as one more task.
pub(crate) fn refuse_totals(description: &Description, root: &Node) -> Result<(), Fault> {
    let (Some((last, others)), Some(row)) = (
        description.tasks.split_last(),
        root.items_of("tasks").last(),
    ) else {
        return Ok(());
    };
    let name = last.name.to_lowercase();
    if (name.contains("total") || name.starts_with("sum"))
        && last.wcet == others.iter().map(|task| task.wcet).sum()
    {
        return Err(
            Fault::at(&row.span, "this looks like a row of totals, not a task")
                .help("delete the row; if it is a task, rename it or move it up"),
        );
    }
    Ok(())
}

/// The decimal mark that the table's own numbers show, such as the comma of `0,5`.
fn notation(grid: &Grid, columns: &Columns, rows: &[&Row]) -> Notation {
    let details = columns
        .resources
        .iter()
        .flat_map(|resource| &resource.details);
    let numeric = columns
        .task
        .iter()
        .chain(details)
        .filter(|column| column.key != "name");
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
    Node::table(span.clone(), entries, Layout::Derived)
}

struct Reader<'a> {
    columns: &'a Columns,
    notation: Notation,
}

impl Reader<'_> {
    fn entry(&self, key: &str, cell: &Cell, unit: Option<TimeUnit>) -> Entry {
        let is_time = TIME_KEYS.contains(&key);
        let text = match unit {
            Some(unit) if is_time && time::split(&cell.text).1.is_empty() => {
                format!("{} {unit}", cell.text)
            }
            _ => cell.text.clone(),
        };
        let value = Value::Scalar(text, self.notation);
        Entry::implied(
            key,
            Node {
                span: cell.span.clone(),
                value,
            },
        )
    }

    fn entries(&self, row: &Row, columns: &[Column]) -> Vec<Entry> {
        let entry = |column: &Column| {
            let cell = row
                .filled(column.index)
                .filter(|cell| column.key == "name" || !cell.is_dash())?;
            Some(self.entry(column.key, cell, column.unit))
        };
        columns.iter().filter_map(entry).collect()
    }

    /// Above the header, `time_unit` and `processors` may be given; the rest is a title.
    fn setting(&self, row: &Row) -> Result<Option<Entry>, Fault> {
        let is_number = |key| {
            let cell = self
                .columns
                .index_of(key)
                .and_then(|index| row.filled(index));
            cell.is_some_and(|cell| {
                Decimal::parse(time::split(&cell.text).0, self.notation).is_ok()
            })
        };
        if is_number("wcet") && is_number("period") {
            return Err(Fault::at(
                &row.span,
                "this looks like a task, but it is above the header row",
            ));
        }
        Ok(row
            .setting()
            .map(|(key, value)| self.entry(&key, value, None)))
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

    fn task(&self, row: &Row) -> Result<Node, Fault> {
        let mut requests = Vec::new();
        for resource in &self.columns.resources {
            let is_zero = |cell: &Cell| {
                Decimal::parse(&cell.text, self.notation).is_ok_and(|count| count.times(1) == Ok(0))
            };
            let mut entries = self.entries(row, &resource.details);
            match (row.filled(resource.count), entries.first()) {
                (Some(count), _) if is_zero(count) || count.is_dash() => {}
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
        let mut entries = self.entries(row, &self.columns.task);
        entries.push(Entry::implied(
            "requests",
            Node::list(row.span.clone(), requests),
        ));
        Ok(table(&row.span, entries))
    }
}

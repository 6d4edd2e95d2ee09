//! Writes measured times and counts into the task table that they were measured for.

use frap_model::{Description, Duration, TaskDescription};

use super::column::Column;
use super::columns::Columns;
use super::edit::{Sheet, request_for};
use super::grid::Grid;
use super::headings::Unit;
use super::titles::Titles;
use crate::error::{Fault, clip};
use crate::schema::task_keys::TASK_KEYS;
use crate::schema::write::Writer;
use crate::tree::item::Item;
use crate::value::number::{DecimalMark, Notation};
use crate::value::time;

/// `text`, which reads as `before`, with the values in which `after` differs. Every request of
/// `after` has a length of its own.
pub(crate) fn edit_measured(
    text: &str,
    (mark, writer): (Option<DecimalMark>, Writer<'_>),
    (before, after): (&Description, &Description),
) -> Result<String, Fault> {
    after.tasks.iter().try_for_each(fits_a_row)?;
    let grid = Grid::parse(text)?;
    let (columns, rows) = Columns::find(&grid)?;
    let notation = mark.map_or_else(
        || super::read::notation(&grid, &columns, &rows),
        Notation::Known,
    );
    let mut sheet = Sheet::new(&grid, &rows);
    let pairs = || before.tasks.iter().zip(&after.tasks);
    for key in TASK_KEYS {
        let value = |task| Some(Writer::default().task_key(key, task)?.item);
        let cells: Vec<_> = pairs()
            .map(
                |(old, new)| match value(new).filter(|new| value(old).as_ref() != Some(new))? {
                    Item::Time(time, _) => Some(cell(time, columns.of(key.name), notation)),
                    Item::Whole(count) => Some(count.to_string()),
                    Item::Flag(_) | Item::Text(_) | Item::List(_) | Item::Table(_) => None,
                },
            )
            .collect();
        if cells.iter().any(Option::is_some) {
            sheet.fill(columns.index_of(key.name), key.name, cells);
        }
    }
    for (index, resource) in after.resources.iter().enumerate() {
        let (name, found) = (&resource.name, columns.resources.get(index));
        let requests =
            || pairs().map(|(old, new)| (request_for(old, name), request_for(new, name)));
        let counts = requests().map(|(old, new)| {
            let count = new?.count;
            (old.map(|old| old.count) != Some(count)).then(|| count.to_string())
        });
        let heading = format!("{name} ({})", cell(resource.length, None, notation));
        sheet.fill(found.map(|found| found.count), &heading, counts);

        let default = match found {
            Some(found) => (found.length.as_ref()).map(|_| before.resources[index].length),
            None => Some(resource.length),
        };
        let column = found.and_then(|found| found.detail("length"));
        let lengths: Vec<_> = requests()
            .map(|(old, new)| {
                let (written, length) = (old.and_then(|old| old.length), new?.length?);
                (written.or(default) != Some(length)).then(|| cell(length, column, notation))
            })
            .collect();
        if lengths.iter().any(Option::is_some) {
            let column = column.map(|column| column.index);
            sheet.fill(column, &format!("{name} length"), lengths);
        }
    }
    let (mut edits, titles) = (sheet.edits(), Titles::read(&grid, &columns)?);
    let has_spins = (columns.resources.iter()).any(|found| found.detail("spin_priority").is_some());
    let has_priorities = has_spins || columns.of("priority").is_some();
    sheet.state_meanings(&mut edits, (&columns, &titles), writer, has_priorities);
    Ok(edits.apply(text))
}

fn fits_a_row(task: &TaskDescription) -> Result<(), Fault> {
    for (index, request) in task.requests.iter().enumerate() {
        let mut earlier = task.requests[..index].iter();
        let what = if !request.nested.is_empty() {
            "nests other requests in"
        } else if earlier.any(|other| other.resource == request.resource) {
            "has several requests for"
        } else {
            continue;
        };
        let (task, resource) = (clip(&task.name), clip(&request.resource));
        let cause = format!("task {task:?} {what} {resource:?}, which a table cannot hold");
        return Err(Fault::anywhere(cause).help("name the output .toml"));
    }
    Ok(())
}

/// `time` in the column's unit if it has one, and with the table's decimal mark.
fn cell(time: Duration, column: Option<&Column>, notation: Notation) -> String {
    let written = match column.and_then(|column| column.unit) {
        Some(Unit::Time(unit)) => unit.number(time),
        Some(Unit::Rate(_)) | None => time.to_string(),
    };
    let (number, unit) = time::split(&written);
    match notation {
        Notation::PointFirst => written,
        Notation::Known(mark) => mark.unmistakable(number) + unit,
        Notation::Unknown => DecimalMark::Point.unmistakable(number) + unit,
    }
}

//! The order of a table's priorities, which is never guessed: tables come from people who mean
//! either.

use frap_model::defaults::deadline_monotonic;
use frap_model::{Description, System};

use super::columns::Columns;
use super::grid::{Grid, Row};
use super::titles::Titles;
use crate::error::{Fault, Span};
use crate::schema::{check, doubts};
use crate::tree::node::Node;
use crate::value::legend;
use crate::value::priority_order::PriorityOrder::{self, LargerFirst, SmallerFirst};

type Statement = (PriorityOrder, Span);

/// The statements of the order that stay when the priorities are written anew.
pub(super) fn lasting_statements(
    grid: &Grid,
    columns: &Columns,
    titles: &Titles,
) -> Vec<Statement> {
    let is_free = |index| columns.task.iter().all(|column| column.index != index);
    let beside = grid
        .body
        .iter()
        .flat_map(|row| row.cells.iter().enumerate());
    let beside = beside.filter(|(index, cell)| cell.is_legend() && is_free(*index));
    let above = grid
        .header
        .all_filled()
        .chain(grid.units.iter().flat_map(Row::all_filled));
    let cells = (columns.priority_order.iter().chain(above)).chain(beside.map(|(_, cell)| cell));
    let in_cells = cells.filter_map(|cell| Some((cell.text.parse().ok()?, cell.span.clone())));
    titles.orders.iter().cloned().chain(in_cells).collect()
}

/// The order that labels show, as in `1 (highest)`, or in the note `highest priority` beside a 1.
/// A legend such as `99 = highest` is a label too, since only the table's numbers show its end.
fn shown_by_labels(grid: &Grid, columns: &Columns, rows: &[&Row]) -> Option<Statement> {
    let column = columns.index_of("priority")?;
    let (mut numbers, mut labelled, mut span) = (Vec::new(), Vec::new(), None);
    for (row, cell) in rows
        .iter()
        .filter_map(|row| Some((row, row.value(column)?)))
    {
        let mut notes = columns
            .of_notes
            .iter()
            .filter_map(|&index| row.filled(index));
        let (number, level) = match legend::labelled(&cell.text) {
            Some((number, level)) => (number, Some(level)),
            None => (
                cell.text.parse().ok()?,
                notes.find_map(|note| legend::label(&note.text)),
            ),
        };
        numbers.push(number);
        if let Some(level) = level {
            labelled.push((number, level));
            span.get_or_insert(cell.span.clone());
        }
    }
    let around = grid
        .titles
        .iter()
        .chain(&grid.remarks)
        .map(|row| (row.text(), &row.span));
    let in_heading = (columns.priority_order.iter()).map(|cell| (cell.text.clone(), &cell.span));
    for (text, at) in in_heading.chain(around) {
        if let Some(label) = legend::labelled(&text).filter(|&(number, _)| number > 1) {
            labelled.push(label);
            span.get_or_insert(at.clone());
        }
    }
    let scale = *numbers.iter().min()?..=*numbers.iter().max()?;
    PriorityOrder::of(legend::of_labels(&labelled, scale)?).zip(span)
}

/// The order that the table states, anywhere in it.
pub(super) fn stated(
    grid: &Grid,
    (columns, rows): (&Columns, &[&Row]),
    titles: &Titles,
) -> Result<Option<Statement>, Fault> {
    let lasting = lasting_statements(grid, columns, titles).into_iter();
    let mut all = lasting.chain(shown_by_labels(grid, columns, rows));
    let Some(first) = all.next() else {
        return Ok(None);
    };
    match all.find(|other| other.0 != first.0) {
        Some((order, span)) => Err(Fault::at(
            &span,
            format!(
                "this makes the priorities {order}, but the table also says {}",
                first.0
            ),
        )),
        None => Ok(Some(first)),
    }
}

/// The order of a table that states none, if only one can be meant or both mean the same.
pub(crate) fn evident_order(written: &Description, root: &Node) -> Result<PriorityOrder, Fault> {
    let [larger, smaller] = [LargerFirst, SmallerFirst].map(|order| order.check(written.clone()));
    let (larger, smaller) = match (larger, smaller) {
        // No task spins under its own priority, which only one of the orders may allow.
        (Ok(_), Err(_)) => return Ok(LargerFirst),
        (Err(_), Ok(_)) => return Ok(SmallerFirst),
        (Err(error), Err(_)) => return Err(check::fault(&error, LargerFirst, root)),
        (Ok(larger), Ok(smaller)) => (larger, smaller),
    };
    if ranks(&larger) == ranks(&smaller) || has_assigned_defaults(&larger) {
        return Ok(LargerFirst);
    }
    let advice = |order| {
        format!(
            "add the row `priority_order,{order}` above the header, or give --priority-order {order}"
        )
    };
    let help = match doubts::against_deadlines(&larger) {
        1.. => format!(
            "the deadlines suggest that the smaller number is. If so, {}",
            advice(SmallerFirst)
        ),
        ..0 => format!(
            "the deadlines suggest that the larger number is. If so, {}",
            advice(LargerFirst)
        ),
        0 => format!(
            "the deadlines suggest neither. If the smaller number is, {}; if the larger is, write {LargerFirst}",
            advice(SmallerFirst)
        ),
    };
    let first = root
        .items_of("tasks")
        .iter()
        .find_map(|task| task.get("priority"));
    let cause = "the table does not say which of two priorities is the more urgent";
    Err(Fault::at(&first.unwrap_or(root).span, cause).help(help))
}

/// All that the numbers of base and spin priorities stand for.
fn ranks(system: &System) -> Vec<u32> {
    let tasks = system.tasks().iter().enumerate();
    let ranks = tasks.flat_map(|(id, task)| {
        let spins = task.uses.iter().filter_map(|used| used.spin_priority);
        spins
            .map(|spin| system.rank(task.cpu, spin))
            .chain([system.rank_of(id)])
    });
    ranks.collect()
}

/// Whether each task has a processor and its default priority written out. That is how
/// `frap assign` left a table before it wrote the order down.
fn has_assigned_defaults(system: &System) -> bool {
    let cpus: Vec<_> = system.tasks().iter().map(|task| task.cpu).collect();
    let defaults = deadline_monotonic(system.tasks(), &cpus, system.processors());
    let mut tasks = system.description().tasks.iter().zip(defaults);
    tasks.all(|(task, default)| task.cpu.is_some() && task.priority == default)
}

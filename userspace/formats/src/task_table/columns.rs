//! What each column of a task table holds.

use std::collections::HashSet;

use frap_model::limits::{MAX_RESOURCES, MAX_TASKS};

use super::column::{Column, Headed, LengthsRow, add};
use super::grid::{Cell, Grid, Row};
use super::headings::{Heading, Meaning, ORDINARY_KINDS, Spelling, Unit, takes_time};
use super::resources::{self, ResourceColumns};
use crate::error::Fault;
use crate::note::{Note, listed, quoted};
use crate::value::priority_order::PriorityOrder;
use crate::value::word::{canonical, letters};

#[derive(Default)]
pub(super) struct Columns {
    pub(super) task: Vec<Column>,
    pub(super) resources: Vec<ResourceColumns>,
    /// The order that the heading of the priorities gives.
    pub(super) priority_order: Option<Cell>,
    pub(super) notes: Vec<Note>,
}

impl Columns {
    /// The columns of `grid`, and its rows of tasks.
    pub(super) fn find(grid: &Grid) -> Result<(Self, Vec<&Row>), Fault> {
        let (header, width) = (&grid.header.span, grid.header.all_filled().count());
        Fault::at_most(
            header,
            width,
            3 * MAX_RESOURCES + 64,
            "columns about resources",
        )?;
        let cells = grid.header.cells.iter().enumerate();
        let headed = cells
            .filter(|(_, cell)| !cell.text.is_empty())
            .map(|(index, cell)| {
                let heading = grid.heading(index)?;
                Ok(Headed {
                    index,
                    cell,
                    heading,
                })
            });
        let headed = headed.collect::<Result<Vec<_>, Fault>>()?;
        let (lengths, tasks) = split_rows(grid, &headed)?;
        Fault::at_most(header, tasks.len(), MAX_TASKS, "tasks")?;

        // Any other heading is a resource's name if the table gives it a length.
        let labels = headed.iter().map(|headed| resources::label(headed.heading));
        let with_lengths: HashSet<String> = labels
            .filter_map(|label| Some(label.strip_suffix("_length")?.to_owned()))
            .collect();
        let is_resource = |headed: &Headed<'_>| match headed.heading.meaning {
            None => true,
            Some(Meaning::Key(_, Spelling::Reserved)) => false,
            Some(Meaning::Notes) => headed.heading.has_length(),
            Some(
                Meaning::Key(..) | Meaning::Irrelevant | Meaning::Kind | Meaning::Unmodelled(_),
            ) => {
                headed.heading.has_length() && headed.heading.key() != Some("priority")
                    || lengths.is_some_and(|row| row.row.filled(headed.index).is_some())
                    || with_lengths.contains(&resources::label(headed.heading))
            }
        };
        let (others, known): (Vec<_>, Vec<_>) = headed.into_iter().partition(is_resource);
        let mut columns = Self::default();
        columns.add_known(&known, &tasks)?;
        columns.name_tasks(grid, &tasks);
        check_width(grid, columns.index_of("name"))?;
        columns.resources = resources::find(&others, lengths, &tasks, &columns.task)?;
        columns.notes.extend(resources::note_on_namesakes(&others));
        for key in ["wcet", "period"] {
            if columns.of(key).is_none() {
                return Err(Fault::at(
                    header,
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

    fn add_known(&mut self, known: &[Headed<'_>], tasks: &[&Row]) -> Result<(), Fault> {
        let is_fallback = |headed: &Headed<'_>| {
            matches!(headed.spelling(), Some(Spelling::Fallback | Spelling::Rate))
        };
        let is_p =
            |headed: &Headed<'_>| matches!(letters(headed.heading.label).as_str(), "p" | "pi");
        // `P` is the priority if the table has a period without it.
        let mut ordered = known.to_vec();
        ordered.sort_by_key(|headed| (is_fallback(headed), is_p(headed)));
        let (mut symbols, mut set_aside) = (Vec::new(), Vec::new());
        for headed in &ordered {
            let mut cells = tasks.iter().filter_map(|row| row.value(headed.index));
            match headed.heading.meaning {
                Some(Meaning::Key(key, _)) if is_fallback(headed) && self.of(key).is_some() => {}
                Some(Meaning::Key(key, spelling)) => {
                    let key = if is_p(headed) && self.of(key).is_some() {
                        "priority"
                    } else {
                        key
                    };
                    self.add_key(headed, key, spelling)?;
                    if spelling == Spelling::Symbol {
                        symbols.push(format!("{} as `{key}`", quoted(headed.heading.label)));
                    }
                    continue;
                }
                Some(Meaning::Notes) => continue,
                Some(Meaning::Kind) => {
                    let is_odd =
                        |cell: &&Cell| !ORDINARY_KINDS.contains(&letters(&cell.text).as_str());
                    if let Some(odd) = cells.find(is_odd) {
                        let cause =
                            format!("{} is no kind of task that frap knows", quoted(&odd.text));
                        let help = "each row must be a preemptive task with a least time between \
                                    releases; if each is, delete this column";
                        return Err(Fault::at(&odd.span, cause).help(help));
                    }
                }
                Some(Meaning::Unmodelled(help)) if cells.any(|cell| !cell.is_zero()) => {
                    return Err(headed
                        .fault("bears on the bounds, but no key holds it")
                        .help(help));
                }
                None | Some(Meaning::Irrelevant | Meaning::Unmodelled(_)) => {}
            }
            set_aside.push(quoted(&headed.cell.text));
        }
        if let Some(symbols) = listed(symbols) {
            let text = format!("columns are read by their usual symbols: {symbols}");
            self.notes.push(Note::new("symbols as headings", text));
        }
        if let Some(set_aside) = listed(set_aside) {
            let text = format!("these columns are set aside: {set_aside}");
            self.notes.push(Note::new("columns set aside", text));
        }
        Ok(())
    }

    fn add_key(
        &mut self,
        headed: &Headed<'_>,
        key: &'static str,
        spelling: Spelling,
    ) -> Result<(), Fault> {
        let Heading { unit, remark, .. } = headed.heading;
        let is_time = takes_time(key) && spelling != Spelling::Opposite;
        match (unit, remark) {
            (_, Some(order)) if key == "priority" && order.parse::<PriorityOrder>().is_ok() => {
                let text = order.to_owned();
                self.priority_order = Some(Cell {
                    text,
                    ..headed.cell.clone()
                });
            }
            (_, Some(_)) if key == "priority" => {
                let help = "write `priority (larger-first)` or `priority (smaller-first)`";
                return Err(headed.fault("has brackets that name no order").help(help));
            }
            (_, Some(_)) if is_time => {
                let help = "convert the column's values to ns, us, ms or s, and name that unit";
                return Err(headed
                    .fault("has brackets that hold no unit of time")
                    .help(help));
            }
            (Some(_), _) | (_, Some(_)) if !is_time => {
                return Err(headed.fault(&format!("has a unit, but `{key}` takes none")));
            }
            (Some(Unit::Rate(_)), _) if key != "period" => {
                return Err(headed.fault("is a rate, and only a period can be one"));
            }
            _ => {}
        }
        add(&mut self.task, headed, key, spelling)
    }

    /// Without a column of names, an unheaded first one serves, as data frames write it.
    fn name_tasks(&mut self, grid: &Grid, tasks: &[&Row]) {
        if self.of("name").is_some() {
            return;
        }
        if grid.header.filled(0).is_none() && tasks.iter().all(|row| row.filled(0).is_some()) {
            self.task.push(Column {
                index: 0,
                key: "name",
                spelling: Spelling::Fallback,
                unit: None,
            });
        } else {
            let text = "no column holds names, so the tasks are called t1, t2 and so on";
            self.notes.push(Note::new("tasks without names", text));
        }
    }
}

/// The row of lengths, and the rows of tasks. A task named `length` has times of its own.
fn split_rows<'a>(
    grid: &'a Grid,
    headed: &[Headed<'_>],
) -> Result<(Option<LengthsRow<'a>>, Vec<&'a Row>), Fault> {
    let likeliest = |key| {
        let columns = headed
            .iter()
            .filter(|headed| headed.heading.key() == Some(key));
        let best = columns.min_by_key(|headed| headed.spelling().map(|spelling| spelling as u8));
        best.map(|headed| headed.index)
    };
    let [name, wcet, period] = ["name", "wcet", "period"].map(likeliest);
    let (mut lengths, mut tasks) = (None, Vec::new());
    for row in &grid.body {
        let has_times = [wcet, period]
            .iter()
            .flatten()
            .any(|&at| row.filled(at).is_some());
        let named = row.filled(name.unwrap_or(0)).filter(|_| !has_times);
        match named.map(|cell| (cell, Heading::parse(&cell.text))) {
            Some((cell, heading)) if canonical(heading.label) == "length" => {
                if heading.remark.is_some() {
                    let cause = format!(
                        "{} has brackets that hold no unit of time",
                        quoted(&cell.text)
                    );
                    return Err(Fault::at(&cell.span, cause));
                }
                let unit = heading.unit;
                if lengths.replace(LengthsRow { row, unit }).is_some() {
                    return Err(Fault::at(&row.span, "this is a second `length` row"));
                }
            }
            _ => tasks.push(row),
        }
    }
    Ok((lengths, tasks))
}

/// Refuses cells under no heading, other than the row numbers that data frames put first.
fn check_width(grid: &Grid, names: Option<usize>) -> Result<(), Fault> {
    let (width, numbered) = (grid.header.cells.len(), grid.header.filled(0).is_none());
    let padded = grid.body.iter().all(|row| row.cells.len() > width);
    for row in &grid.body {
        let is_stray = |&(index, cell): &(usize, &Cell)| match cell.text.as_str() {
            "" => index >= width && !padded,
            _ if Some(index) == names => false,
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

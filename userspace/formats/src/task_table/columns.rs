//! What each column of a task table holds.

use std::collections::HashSet;

use frap_model::limits::{MAX_RESOURCES, MAX_TASKS};

use super::column::{Column, Headed, LengthsRow, add};
use super::grid::{Cell, Grid, Row};
use super::headings::{
    Harmless, Heading, INSTANCES, Meaning, ORDINARY_KINDS, Spelling, Unit, takes_time,
};
use super::resources::{self, ResourceColumns};
use crate::error::Fault;
use crate::note::{Note, listed, quoted};
use crate::value::priority_order::PriorityOrder;
use crate::value::word::{canonical, letters, mentions, words};
use crate::value::{legend, time};

/// Text under a heading with one of these words says something about a task, and is not its name.
#[rustfmt::skip]
const PROPERTIES: &[&str] = &[
    "after", "affinity", "class", "core", "cores", "cpu", "cpus", "criticality", "dependencies",
    "depends", "lock", "locks", "mode", "mutex", "node", "partition", "policy", "predecessor",
    "predecessors", "preemption", "priority", "processor", "resource", "resources", "scheduler",
    "scheduling", "semaphore", "server", "shares", "trigger", "triggered", "uses",
];

#[derive(Default)]
pub(super) struct Columns {
    pub(super) task: Vec<Column>,
    pub(super) resources: Vec<ResourceColumns>,
    /// Rates in a table whose periods are in another column.
    pub(super) spare_rates: Vec<Column>,
    /// The indices of the columns of free text.
    pub(super) of_notes: Vec<usize>,
    /// What the heading of the priorities says of their order.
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
        let is_heading = |&(index, cell): &(usize, &Cell)| {
            let is_beside =
                cell.is_legend() && grid.body.iter().all(|row| row.filled(index).is_none());
            !cell.text.is_empty() && !is_beside
        };
        let headed = cells.filter(is_heading).map(|(index, cell)| {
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
                Meaning::Key(..) | Meaning::Irrelevant | Meaning::Kind | Meaning::Unmodelled(..),
            ) => {
                headed.heading.has_length() && headed.heading.key() != Some("priority")
                    || lengths.is_some_and(|row| row.row.filled(headed.index).is_some())
                    || with_lengths.contains(&resources::label(headed.heading))
            }
        };
        let (mut others, mut known): (Vec<_>, Vec<_>) = headed.into_iter().partition(is_resource);
        if let Some(at) = names_among(&others, &known, &tasks) {
            let mut names = others.remove(at);
            names.heading.meaning = Some(Meaning::Key("name", Spelling::Symbol));
            known.push(names);
        }
        let mut columns = Self::default();
        columns.add_known(&known, &tasks)?;
        columns.name_tasks(grid, &tasks);
        check_width(grid, columns.index_of("name"))?;
        columns.resources = resources::find(&others, lengths, &tasks, &columns.task)?;
        resources::refuse_namesakes(&others)?;
        columns.notes.extend(resources::note_on_units(&others));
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
            matches!(
                headed.spelling(),
                Some(Spelling::Fallback | Spelling::Ordinal | Spelling::Rate)
            )
        };
        let is_p =
            |headed: &Headed<'_>| matches!(letters(headed.heading.label).as_str(), "p" | "pi");
        let has = |key| known.iter().any(|headed| headed.heading.key() == Some(key));
        // `P` is the priority if the table has a period or a rate without it.
        let is_priority = |p: &Headed<'_>| {
            let mut periods = (known.iter())
                .filter(|other| other.heading.key() == Some("period") && !is_p(other));
            periods.any(|other| {
                other.spelling() != Some(Spelling::Rate) || !is_period_beside(p, other, tasks)
            })
        };
        let is_burst = |headed: &Headed<'_>| letters(headed.heading.label) == "burst";
        let has_other_wcet =
            (known.iter()).any(|other| other.heading.key() == Some("wcet") && !is_burst(other));
        let mut ordered = known.to_vec();
        ordered.sort_by_key(is_fallback);
        let (mut symbols, mut set_aside) = (Vec::new(), Vec::new());
        for headed in &ordered {
            let mut cells = tasks.iter().filter_map(|row| row.value(headed.index));
            let names = self.index_of("name");
            match headed.heading.meaning {
                Some(Meaning::Key(_, Spelling::Ordinal))
                    if may_count_instances(headed, names, tasks) =>
                {
                    return Err(headed
                        .fault("may hold numbers of instances")
                        .help(INSTANCES));
                }
                Some(Meaning::Key(key, spelling))
                    if is_fallback(headed) && self.of(key).is_some() =>
                {
                    if spelling == Spelling::Rate {
                        let (index, unit) = (headed.index, headed.heading.unit);
                        self.spare_rates.push(Column {
                            index,
                            key,
                            spelling,
                            unit,
                        });
                    }
                }
                Some(Meaning::Key(key, spelling)) => {
                    let key = if is_p(headed) && is_priority(headed) {
                        "priority"
                    } else if is_burst(headed) && headed.heading.unit.is_none() && has_other_wcet {
                        "burst"
                    } else {
                        key
                    };
                    self.add_key(headed, key, spelling)?;
                    if spelling == Spelling::Symbol {
                        symbols.push(format!("{} as `{key}`", quoted(headed.heading.label)));
                    }
                    continue;
                }
                Some(Meaning::Notes) => {
                    self.of_notes.push(headed.index);
                    continue;
                }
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
                Some(Meaning::Unmodelled(harmless, help)) => {
                    let is_harmless = match harmless {
                        Harmless::IfZero => cells.all(Cell::is_zero),
                        Harmless::IfOne => cells.all(|cell| cell.text == "1"),
                        Harmless::BesideDeadlines => has("deadline"),
                        Harmless::Never => cells.next().is_none(),
                    };
                    if !is_harmless {
                        let fault = headed.fault("bears on the bounds, but no key holds it");
                        return Err(fault.help(help));
                    }
                }
                None | Some(Meaning::Irrelevant) => {}
            }
            set_aside.push(quoted(&headed.cell.text));
        }
        if let Some(symbols) = listed(symbols) {
            let text = format!("these columns are read as keys: {symbols}");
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
            (_, Some(symbol @ ("%" | "#"))) => {
                let help = if key == "cpu" {
                    "if it is each task's load, call it `load`; a processor's number goes under `cpu`"
                } else {
                    "give the values themselves, and not a share"
                };
                let complaint = format!("has a `{symbol}`, but `{key}` takes none");
                return Err(headed.fault(&complaint).help(help));
            }
            (_, Some(order))
                if key == "priority"
                    && (order.parse::<PriorityOrder>().is_ok()
                        || legend::labelled(order).is_some()) =>
            {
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

/// The position among the `unknown` columns of one that names the tasks, in a table with no column
/// for that. Its cells are all text, and all differ.
fn names_among(unknown: &[Headed<'_>], known: &[Headed<'_>], tasks: &[&Row]) -> Option<usize> {
    let names = |headed: &Headed<'_>| {
        headed.heading.key() == Some("name")
            && !matches!(
                headed.spelling(),
                Some(Spelling::Fallback | Spelling::Ordinal)
            )
    };
    if known.iter().any(names) {
        return None;
    }
    unknown.iter().position(|headed| {
        let Heading {
            label,
            meaning,
            unit,
            remark,
        } = headed.heading;
        let mut seen = HashSet::new();
        let mut is_name = |cell: &Cell| {
            let is_property = mentions(&words(&cell.text), &["preemptive", "yes", "true"]);
            !is_property
                && !time::is_number(cell.text.trim_end_matches('%'))
                && seen.insert(cell.text.clone())
        };
        (meaning, unit, remark) == (None, None, None)
            && !mentions(&words(label), PROPERTIES)
            && tasks
                .iter()
                .all(|row| row.value(headed.index).is_some_and(&mut is_name))
    })
}

/// Whether the column `p` has times, or the inverse of `rate` in some unit.
fn is_period_beside(p: &Headed<'_>, rate: &Headed<'_>, tasks: &[&Row]) -> bool {
    let number = |cell: &Cell| {
        time::split(&cell.text)
            .0
            .replace(',', ".")
            .parse::<f64>()
            .ok()
    };
    let fits = |row: &&Row, product: f64| {
        let cells = row.value(p.index).zip(row.value(rate.index));
        let numbers = cells.and_then(|(p, rate)| number(p).zip(number(rate)));
        numbers.is_some_and(|(p, rate)| (p * rate / product - 1.0).abs() < 0.02)
    };
    let mut cells = tasks.iter().filter_map(|row| row.value(p.index));
    p.heading.unit.is_some()
        || cells.any(|cell| time::split(&cell.text).1.parse::<time::TimeUnit>().is_ok())
        || [1.0, 1e3, 1e6, 1e9]
            .into_iter()
            .any(|product| tasks.iter().all(|row| fits(row, product)))
}

/// Numbers of rows stand before the `names`, and follow each other in some order.
fn may_count_instances(headed: &Headed<'_>, names: Option<usize>, tasks: &[&Row]) -> bool {
    let cells = tasks.iter().filter_map(|row| row.value(headed.index));
    let mut numbers: Vec<u64> = cells.filter_map(|cell| cell.text.parse().ok()).collect();
    numbers.sort_unstable();
    let number_rows = numbers.windows(2).all(|pair| pair[1] - pair[0] == 1)
        && names.is_none_or(|names| headed.index < names);
    !number_rows && numbers.iter().any(|&number| number > 1)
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
            _ => grid.header.filled(index).is_none() && !cell.is_legend(),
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

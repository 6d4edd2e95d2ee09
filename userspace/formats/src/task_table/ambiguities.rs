//! Columns that could mean something else than they were read as, with other bounds.

use frap_model::{Duration, NonPreemptive, System, Task};

use super::column::Column;
use super::columns::Columns;
use super::grid::{Cell, Grid, Row};
use super::headings::{Heading, Spelling, Unit};
use super::read::{notation, ones_are_flags};
use super::titles::Titles;
use crate::error::Fault;
use crate::note::quoted;
use crate::value::number::{DecimalMark, Notation};
use crate::value::time::{self, TimeUnit};
use crate::value::word::letters;

/// A table and the system that it was read as, in which each task is the row of its index.
struct Table<'a> {
    grid: &'a Grid,
    columns: &'a Columns,
    rows: &'a [&'a Row],
    system: &'a System,
}

/// Refuses the table `text`, which was read as `system` with bare numbers in `unit`, if it could
/// as well mean another.
pub(crate) fn refuse_ambiguities(
    text: &str,
    mark: Option<DecimalMark>,
    system: &System,
    unit: Option<TimeUnit>,
) -> Result<(), Fault> {
    let grid = &Grid::parse(text)?;
    let (columns, rows) = &Columns::find(grid)?;
    let table = Table {
        grid,
        columns,
        rows,
        system,
    };
    let notation = mark.map_or_else(|| notation(grid, columns, rows), Notation::Known);
    let found = (table.masks_or_loads())
        .or_else(|| table.absolute_deadlines())
        .or_else(|| table.faster_rate(notation))
        .or_else(|| table.one_as_time(unit));
    let rate_monotonic = Titles::read(grid, columns)?.rate_monotonic;
    let against_periods = rate_monotonic.filter(|_| table.defaults_run_against_periods());
    let against_periods = against_periods.map(|span| {
        Fault::at(
            &span,
            "this asks for priorities by period, but by default they follow deadlines",
        )
        .help("add a column `priority`, with its order")
    });
    found.or(against_periods).map_or(Ok(()), Err)
}

impl Table<'_> {
    fn fault(&self, column: &Column, complaint: &str) -> Fault {
        let heading = &self.grid.header.cells[column.index];
        Fault::at(
            &heading.span,
            format!("{} {complaint}", quoted(&heading.text)),
        )
    }

    /// The tasks that have a value in the column at `index`, each with it.
    fn cells(&self, index: usize) -> impl Iterator<Item = (&Task, &Cell)> + Clone {
        let tasks = self.system.tasks().iter().zip(self.rows);
        tasks.filter_map(move |(task, row)| Some((task, row.value(index)?)))
    }

    fn masks_or_loads(&self) -> Option<Fault> {
        /// Numbers that leave out more processors than this are likelier to be something else.
        const MOST_UNNAMED: usize = 8;
        let column = self.columns.of("cpu")?;
        let cells = || self.cells(column.index).map(|(_, cell)| &*cell.text);
        if !cells().any(time::is_number) {
            return None;
        }
        let named = self.system.description().named_cpus();
        let are_bits = cells().all(|text| text.chars().all(|c| c == '0' || c == '1'))
            && cells().any(|text| text.len() > 1 && text.starts_with('0'))
            && named.iter().any(|&cpu| cpu > 1);
        // No mask is zero.
        if are_bits || column.spelling == Spelling::Affinity && named[0] > 0 {
            return Some(self.fault(column, "may hold masks of processors").help(
                "a task stays on one processor: give its plain number, from 0, in a column `cpu`",
            ));
        }
        let processors = self.system.processors();
        let are_scattered =
            processors - named.len() > MOST_UNNAMED && processors - named[0] > named.len();
        let is_load = |task: &Task| (task.utilisation() * 100.0 - task.cpu as f64).abs() < 1.0;
        let are_loads = named.len() > 1 && named[0] > 1 && self.system.tasks().iter().all(is_load);
        ((are_scattered || are_loads) && self.system.description().processors.is_none()).then(
            || {
                self.fault(
                column,
                "has numbers that may be loads or masks",
            )
            .help(
                "if they are loads, call the column `load`. If they are processors, say how many \
                 there are, with a row `processors` or --processors",
            )
            },
        )
    }

    /// An absolute deadline is after its release. Beside a word for an instant that is enough for
    /// a doubt. Beside an offset or an `r`, a deadline must also be past the period as it was read,
    /// and within it as an absolute one.
    fn absolute_deadlines(&self) -> Option<Fault> {
        let column =
            (self.columns.of("deadline")).filter(|column| column.spelling != Spelling::Relative)?;
        let given = || {
            self.cells(column.index)
                .filter_map(|(task, _)| Some((task, task.deadline?)))
        };
        let is_late = |task: &Task, deadline| Some(deadline) > task.activation.period();
        let is_instant =
            (self.columns.of("offset")).is_some_and(|offset| offset.spelling == Spelling::Instant);
        let by_offsets = given().all(|(task, deadline)| deadline > task.offset)
            && given().any(|(task, deadline)| {
                let looks_absolute =
                    is_late(task, deadline) && !is_late(task, deadline - task.offset);
                !task.offset.is_zero() && (is_instant || looks_absolute)
            });
        let is_r = |cell: &Cell| {
            let heading = Heading::parse(&cell.text);
            ["r", "ri"].contains(&&*letters(heading.label)) && !heading.has_length()
        };
        let by_r = self
            .columns
            .resources
            .iter()
            .all(|resource| !is_r(&resource.name))
            && self.grid.header.all_filled().any(is_r)
            && given().any(|(task, deadline)| is_late(task, deadline));
        (by_offsets || by_r).then(|| {
            self.fault(
                column,
                "may count from time zero, and not from each release",
            )
            .help(
                "call the column `relative deadline`; if its times are absolute, first subtract \
                 each task's release time",
            )
        })
    }

    /// A rate beside a period is set aside, so it must not ask for more.
    fn faster_rate(&self, notation: Notation) -> Option<Fault> {
        /// A period of 16.7 ms is one of 60 Hz as people round it.
        const ROUNDING: f64 = 1.01;
        self.columns.spare_rates.iter().find_map(|column| {
            let is_faster = |(task, cell): &(&Task, &Cell)| {
                let rate = match time::split(&cell.text) {
                    (number, "") => format!("{number} {}", column.unit.unwrap_or(Unit::Rate(1))),
                    _ => cell.text.clone(),
                };
                let gap = time::period_of_rate(&rate, notation).and_then(Result::ok);
                let gap = gap.map(|gap| Duration::from_ns(gap.value));
                (task.activation.period())
                    .is_some_and(|period| gap.is_none_or(|gap| period.ratio(gap) > ROUNDING))
            };
            let (_, cell) = self.cells(column.index).find(is_faster)?;
            let cause = format!(
                "the rate {} does not agree with the task's period",
                quoted(&cell.text)
            );
            Some(Fault::at(&cell.span, cause).help("keep only one of the two columns"))
        })
    }

    /// A whole job is not preempted either, so it can have a lower bound than a stretch of 1.
    fn one_as_time(&self, unit: Option<TimeUnit>) -> Option<Fault> {
        let (column, unit) = (self.columns.of("non_preemptive")?, unit?);
        let is_longer = |task: &Task| {
            task.non_preemptive == NonPreemptive::WholeJob
                && task.execution().as_ns() > unit.nanoseconds()
        };
        (ones_are_flags(self.columns, self.rows) && self.system.tasks().iter().any(is_longer)).then(
            || {
                self.fault(
                    column,
                    &format!("has a 1, which may be the whole job or 1 {unit}"),
                )
                .help(format!("write `yes` or `1 {unit}`"))
            },
        )
    }

    fn defaults_run_against_periods(&self) -> bool {
        let period = |id: usize| self.system.tasks()[id].activation.period();
        let is_default = |id: usize| self.system.description().tasks[id].priority.is_none();
        (0..self.system.processors())
            .flat_map(|cpu| self.system.real_time_tasks_on(cpu).windows(2))
            .any(|pair| is_default(pair[0]) && period(pair[0]) > period(pair[1]))
    }
}

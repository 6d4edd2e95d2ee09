//! One column of a task table, whether it is about tasks or about a resource.

use super::grid::{Cell, Row};
use super::headings::{Heading, Meaning, Spelling, Unit};
use crate::error::Fault;
use crate::note::quoted;

/// A column that holds one key of a task or of a request.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) key: &'static str,
    pub(super) spelling: Spelling,
    pub(super) unit: Option<Unit>,
}

/// A column that has a heading.
#[derive(Clone, Copy)]
pub(super) struct Headed<'a> {
    pub(super) index: usize,
    pub(super) cell: &'a Cell,
    pub(super) heading: Heading<'a>,
}

impl Headed<'_> {
    pub(super) fn fault(&self, complaint: &str) -> Fault {
        Fault::at(
            &self.cell.span,
            format!("{} {complaint}", quoted(&self.cell.text)),
        )
    }

    pub(super) fn spelling(&self) -> Option<Spelling> {
        match self.heading.meaning? {
            Meaning::Key(_, spelling) => Some(spelling),
            Meaning::Notes | Meaning::Irrelevant | Meaning::Kind | Meaning::Unmodelled(..) => None,
        }
    }
}

/// The row that gives each resource's length.
#[derive(Clone, Copy)]
pub(super) struct LengthsRow<'a> {
    pub(super) row: &'a Row,
    pub(super) unit: Option<Unit>,
}

pub(super) fn add(
    columns: &mut Vec<Column>,
    headed: &Headed<'_>,
    key: &'static str,
    spelling: Spelling,
) -> Result<(), Fault> {
    if columns.iter().any(|earlier| earlier.key == key) {
        return Err(Fault::at(
            &headed.cell.span,
            format!("duplicate column for `{key}`"),
        ));
    }
    columns.push(Column {
        index: headed.index,
        key,
        spelling,
        unit: headed.heading.unit,
    });
    Ok(())
}

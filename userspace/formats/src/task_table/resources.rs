//! The columns of a task table that are about resources.

use std::collections::HashMap;

use super::column::{self, Column, Headed, LengthsRow};
use super::grid::{Cell, Row};
use super::headings::{self, Heading, Meaning, Spelling, Unit};
use crate::error::{Fault, nearest};
use crate::note::{Note, listed, quoted};
use crate::tree::canonical;

/// Each key of a request, under the endings that follow its resource's name in a heading.
const REQUEST_KEYS: [(&str, &str); 3] = [
    ("length", "_length"),
    ("spin_priority", "_spin_priority"),
    ("spin_priority", "_spin"),
];

/// The columns about one resource.
pub(super) struct ResourceColumns {
    pub(super) name: Cell,
    pub(super) count: usize,
    /// From the heading or the `length` row, with the unit of a bare number.
    pub(super) length: Option<(Cell, Option<Unit>)>,
    pub(super) details: Vec<Column>,
}

impl ResourceColumns {
    /// The column with this key of each task's request.
    pub(super) fn detail(&self, key: &str) -> Option<&Column> {
        self.details.iter().find(|column| column.key == key)
    }
}

pub(super) fn label(heading: Heading<'_>) -> String {
    canonical(heading.label).replace('.', "_")
}

/// The resources among `others`, in a table that has the columns `keys` too.
pub(super) fn find(
    others: &[Headed<'_>],
    lengths: Option<LengthsRow<'_>>,
    tasks: &[&Row],
    keys: &[Column],
) -> Result<Vec<ResourceColumns>, Fault> {
    let by_label: HashMap<String, usize> = (others.iter())
        .map(|it| (label(it.heading), it.index))
        .collect();
    let (mut counts, mut details) = (Vec::new(), HashMap::<usize, Vec<Column>>::new());
    for it in others {
        let length = match (
            it.heading.remark,
            lengths.and_then(|row| row.row.filled(it.index)),
        ) {
            (Some(_), Some(second)) => {
                let cause = "the column's heading already gives a length";
                return Err(Fault::at(&second.span, cause));
            }
            (Some(_), None) if !it.heading.has_length() => return Err(unknown(it, tasks, keys)),
            (Some(text), None) => Some(Cell {
                text: text.to_owned(),
                ..it.cell.clone()
            }),
            (None, in_row) => in_row.cloned(),
        };
        let label = label(it.heading);
        let detail = REQUEST_KEYS
            .iter()
            .find_map(|&(key, ending)| Some((key, *by_label.get(label.strip_suffix(ending)?)?)));
        match detail.filter(|_| length.is_none()) {
            Some((key, owner)) => {
                column::add(
                    details.entry(owner).or_default(),
                    it,
                    key,
                    Spelling::Reserved,
                )?;
            }
            None => counts.push((it, length)),
        }
    }
    let mut resources = Vec::new();
    for (it, length) in counts {
        let unit = it.heading.unit.or(lengths.and_then(|row| row.unit));
        let resource = ResourceColumns {
            name: Cell {
                text: it.heading.label.to_owned(),
                ..it.cell.clone()
            },
            count: it.index,
            length: length.map(|length| (length, unit)),
            details: details.remove(&it.index).unwrap_or_default(),
        };
        if resource.length.is_none() && resource.detail("length").is_none() {
            return Err(unknown(it, tasks, keys));
        }
        resources.push(resource);
    }
    // What is left belongs to a column that is no resource, as in `bus spin length`.
    let left = details.values().flatten().map(|column| column.index).min();
    match others.iter().find(|it| Some(it.index) == left) {
        Some(it) => Err(unknown(it, tasks, keys)),
        None => Ok(resources),
    }
}

/// Any column could be read as a resource, so that is advised only where its cells can be counts.
fn unknown(it: &Headed<'_>, tasks: &[&Row], keys: &[Column]) -> Fault {
    let is_absent = |key: &&str| keys.iter().all(|column| column.key != *key);
    let absent: Vec<&str> = headings::keys().filter(is_absent).collect();
    let mut cells = tasks.iter().filter_map(|row| row.value(it.index));
    let may_count = (it.heading.unit.is_none() && it.heading.remark.is_none())
        && cells.all(|cell| cell.text.parse::<u32>().is_ok());
    let mut help = Vec::new();
    help.extend(nearest(it.heading.label, &absent).map(|key| format!("did you mean `{key}`?")));
    help.extend(may_count.then(|| {
        "Only if its cells count how often a job takes a lock, add the length of that lock's \
         critical section to the heading, in brackets."
            .to_owned()
    }));
    help.push(format!(
        "The keys that the table lacks are `{}`. Delete the column only if it has no bearing on timing",
        absent.join("`, `")
    ));
    let cause = format!("unknown column {}", quoted(it.heading.label));
    Fault::at(&it.cell.span, cause).help(help.join(" "))
}

/// The note on resources that are named like a time of a task, such as `jitter (20 us)`, or that
/// have a unit of time under their heading.
pub(super) fn note_on_namesakes(resources: &[Headed<'_>]) -> Option<Note> {
    let is_namesake = |it: &&Headed<'_>| {
        let is_time = matches!(
            it.heading.meaning,
            Some(Meaning::Key(..) | Meaning::Unmodelled(_))
        );
        is_time && it.heading.label.chars().count() > 2
            || it.heading.has_length() && it.heading.unit.is_some()
    };
    let names = listed(
        resources
            .iter()
            .filter(is_namesake)
            .map(|it| quoted(it.heading.label)),
    )?;
    let text = format!(
        "these columns have a length, so they are locks whose cells count requests, and not times: {names}"
    );
    Some(Note::new("locks named like keys", text))
}

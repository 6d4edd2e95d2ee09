//! The columns of a task table that are about resources.

use std::collections::HashMap;

use super::column::{self, Column, Headed, LengthsRow};
use super::grid::{Cell, Row};
use super::headings::{self, Harmless, Heading, Meaning, Spelling, Unit};
use crate::error::{Fault, nearest};
use crate::note::{Note, listed, quoted};
use crate::value::word::canonical;

/// Each key of a request, under the endings that follow its resource's name in a heading.
const REQUEST_KEYS: [(&str, &str); 4] = [
    ("try", "_try"),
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
        .map(|headed| (label(headed.heading), headed.index))
        .collect();
    let (mut counts, mut details) = (Vec::new(), HashMap::<usize, Vec<Column>>::new());
    for headed in others {
        let length = match (
            headed.heading.remark,
            lengths.and_then(|row| row.row.filled(headed.index)),
        ) {
            (Some(_), Some(second)) => {
                let cause = "the column's heading already gives a length";
                return Err(Fault::at(&second.span, cause));
            }
            (Some(_), None) if !headed.heading.has_length() => {
                return Err(unknown(headed, tasks, keys));
            }
            (Some(text), None) => Some(Cell {
                text: text.to_owned(),
                ..headed.cell.clone()
            }),
            (None, in_row) => in_row.cloned(),
        };
        let label = label(headed.heading);
        let detail = REQUEST_KEYS
            .iter()
            .find_map(|&(key, ending)| Some((key, *by_label.get(label.strip_suffix(ending)?)?)));
        match detail.filter(|_| length.is_none()) {
            Some((key, owner)) => {
                column::add(
                    details.entry(owner).or_default(),
                    headed,
                    key,
                    Spelling::Reserved,
                )?;
            }
            None => counts.push((headed, length)),
        }
    }
    let mut resources = Vec::new();
    for (headed, length) in counts {
        let unit = headed.heading.unit.or(lengths.and_then(|row| row.unit));
        let resource = ResourceColumns {
            name: Cell {
                text: headed.heading.label.to_owned(),
                ..headed.cell.clone()
            },
            count: headed.index,
            length: length.map(|length| (length, unit)),
            details: details.remove(&headed.index).unwrap_or_default(),
        };
        if resource.length.is_none() && resource.detail("length").is_none() {
            return Err(unknown(headed, tasks, keys));
        }
        resources.push(resource);
    }
    // What is left belongs to a column that is no resource, as in `bus spin length`.
    let left = details.values().flatten().map(|column| column.index).min();
    match others.iter().find(|headed| Some(headed.index) == left) {
        Some(headed) => Err(unknown(headed, tasks, keys)),
        None => Ok(resources),
    }
}

/// Any column could be read as a resource, so that is advised only where its cells can be counts.
fn unknown(headed: &Headed<'_>, tasks: &[&Row], keys: &[Column]) -> Fault {
    let is_absent = |key: &&str| keys.iter().all(|column| column.key != *key);
    let absent: Vec<&str> = headings::keys().filter(is_absent).collect();
    let mut cells = tasks.iter().filter_map(|row| row.value(headed.index));
    let may_count = (headed.heading.unit.is_none() && headed.heading.remark.is_none())
        && cells.all(|cell| cell.text.parse::<u32>().is_ok());
    let mut help = Vec::new();
    help.extend(nearest(headed.heading.label, &absent).map(|key| format!("did you mean `{key}`?")));
    help.extend(may_count.then(|| {
        "Only if its cells count how often a job takes a lock, add the length of that lock's \
         critical section to the heading, in brackets."
            .to_owned()
    }));
    help.push(format!(
        "The keys that the table lacks are `{}`. Delete the column only if it has no bearing on timing",
        absent.join("`, `")
    ));
    let cause = format!("unknown column {}", quoted(headed.heading.label));
    Fault::at(&headed.cell.span, cause).help(help.join(" "))
}

/// Refuses a resource that is named like a time of a task. The cells under `jitter (20 us)` may
/// count requests, or steps of 20 µs.
pub(super) fn refuse_namesakes(resources: &[Headed<'_>]) -> Result<(), Fault> {
    let is_namesake = |headed: &&Headed<'_>| {
        let is_time = match headed.heading.meaning {
            Some(Meaning::Key(key, spelling)) => {
                headings::takes_time(key) && spelling != Spelling::Rate
            }
            Some(Meaning::Unmodelled(harmless, _)) => harmless == Harmless::IfZero,
            None | Some(Meaning::Notes | Meaning::Irrelevant | Meaning::Kind) => false,
        };
        is_time && headed.heading.label.chars().count() > 2
    };
    resources.iter().find(is_namesake).map_or(Ok(()), |headed| {
        Err(headed
            .fault("has a length, as a lock does, but is named like a time")
            .help(
                "if its cells count requests for a lock, give the lock another name; if they are \
             times, give only their unit",
            ))
    })
}

/// The note on resources that have a unit of time under their heading.
pub(super) fn note_on_units(resources: &[Headed<'_>]) -> Option<Note> {
    let headings = resources.iter().map(|headed| headed.heading);
    let with_units = headings.filter(|heading| heading.has_length() && heading.unit.is_some());
    let names = listed(with_units.map(|heading| quoted(heading.label)))?;
    let text = format!(
        "these columns have a length, so they are locks whose cells count requests, and not times: {names}"
    );
    Some(Note::new("locks with units", text))
}

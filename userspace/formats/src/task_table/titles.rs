//! The rows above a table's header: settings such as `processors,4`, and titles.

use super::grid::{Cell, Row};
use crate::error::clip;
use crate::value::priority_order::PriorityOrder;
use crate::value::time::TimeUnit;
use crate::value::word::{canonical, letters};

/// A key of the system, and the other names that it goes by.
#[rustfmt::skip]
const SETTINGS: [(&str, &[&str]); 3] = [
    ("processors", &[
        "cores", "cpus", "m", "corecount", "cpucount", "processorcount", "ncores", "ncpus",
        "numcores", "numcpus", "numprocessors", "numberofcores", "numberofcpus",
        "numberofprocessors",
    ]),
    ("time_unit", &["unit", "units", "timeunits", "unitoftime", "timesin", "alltimesin"]),
    ("priority_order", &["priorities", "priority"]),
];

pub(super) struct Setting {
    pub(super) key: String,
    /// What stands before the value in its cell, as in `cores: 2`.
    pub(super) lead: String,
    pub(super) value: Cell,
}

impl Setting {
    fn of(key: &str, lead: &str, value: Cell) -> Option<Self> {
        let key = canonical(&clip(key.trim_end_matches([':', '=', ' '])));
        let fits = |known| match known {
            "processors" => value.text.parse::<u64>().is_ok(),
            "time_unit" => value.text.parse::<TimeUnit>().is_ok(),
            _ => value.text.parse::<PriorityOrder>().is_ok(),
        };
        let key = SETTINGS.iter().find_map(|&(known, others)| {
            // A misspelt key counts, so that it is refused and not taken for a title.
            if strsim::damerau_levenshtein(&key, known) <= 1 && (lead.is_empty() || fits(known)) {
                return Some(key.clone());
            }
            (others.contains(&letters(&key).as_str()) && fits(known)).then(|| known.to_owned())
        })?;
        let lead = lead.to_owned();
        Some(Self { key, lead, value })
    }

    /// A key and its value in one cell.
    fn within(cell: &Cell) -> Option<Self> {
        let (key, value) = cell.text.split_once([':', '='])?;
        let text = value.trim_start().to_owned();
        let lead = &cell.text[..cell.text.len() - text.len()];
        Self::of(
            key,
            lead,
            Cell {
                text,
                ..cell.clone()
            },
        )
    }
}

/// The settings in a row above the header, and the text of the cells that are none.
pub(super) fn read(row: &Row) -> (Vec<Setting>, Vec<&str>) {
    let (mut settings, mut rest) = (Vec::new(), Vec::new());
    let mut cells = row.all_filled().peekable();
    while let Some(cell) = cells.next() {
        let pair = |&value: &&Cell| Setting::of(&cell.text, "", value.clone());
        if let Some(setting) = cells.peek().and_then(pair) {
            settings.push(setting);
            cells.next();
        } else if let Some(setting) = Setting::within(cell) {
            settings.push(setting);
        } else if !cell.text.starts_with("sep=") {
            rest.push(cell.text.as_str());
        }
    }
    (settings, rest)
}

//! The text around a table: settings such as `processors,4`, titles and comments.

use super::columns::Columns;
use super::grid::{Cell, Grid, Row};
use super::stipulations;
use crate::error::{Fault, Span, nearest};
use crate::note::quoted;
use crate::schema::sections;
use crate::value::priority_order::PriorityOrder;
use crate::value::time::TimeUnit;
use crate::value::word::{letters, mentions, words};

/// A key of the system, and the other names that it goes by.
#[rustfmt::skip]
const SETTINGS: [(&str, &[&str]); 4] = [
    ("processors", &[
        "cores", "cpus", "m", "corecount", "cpucount", "processorcount", "ncores", "ncpus",
        "numcores", "numcpus", "numprocessors", "numberofcores", "numberofcpus",
        "numberofprocessors",
    ]),
    ("time_unit", &["unit", "units", "timeunits", "unitoftime", "timesin", "alltimesin"]),
    ("priority_order", &[]),
    (sections::KEY, &[]),
];
/// All that a sentence such as `All times are in ms` has before its unit.
#[rustfmt::skip]
const ABOUT_TIMES: &[&str] = &[
    "all", "the", "time", "times", "values", "units", "are", "is", "given", "expressed", "in", "note",
];

/// These say that the order of the rows is that of the priorities.
#[rustfmt::skip]
const ROWS_BY_PRIORITY: &[&str] = &[
    "inpriorityorder", "orderofpriority", "bypriority", "highestpriorityfirst",
    "lowestpriorityfirst", "decreasingpriority", "descendingpriority", "increasingpriority",
    "ascendingpriority",
];

pub(super) struct Setting {
    pub(super) key: &'static str,
    /// What stands before the value in its cell, as in `cores: 2`.
    pub(super) lead: String,
    pub(super) value: Cell,
}

impl Setting {
    fn of(key: &str, lead: &str, value: Cell) -> Option<Self> {
        let written = letters(key);
        let fits = |key| match key {
            "processors" => value.text.parse::<u64>().is_ok(),
            _ => value.text.parse::<TimeUnit>().is_ok(),
        };
        let (key, _) = SETTINGS.into_iter().find(|&(key, others)| {
            written == letters(key) || others.contains(&written.as_str()) && fits(key)
        })?;
        let lead = lead.to_owned();
        Some(Self { key, lead, value })
    }

    /// A key and its value in one cell.
    fn within(cell: &Cell) -> Option<Self> {
        let (key, value) = cell.text.split_once([':', '='])?;
        let text = value.trim_start().to_owned();
        let lead = &cell.text[..cell.text.len() - text.len()];
        let span = cell.span.clone();
        Self::of(key, lead, Cell { text, span })
    }

    /// The unit that a clause such as `all times in ms` gives.
    fn in_sentence(cell: &Cell) -> Option<Self> {
        let text = cell
            .text
            .split(['(', ')', ';', '.', ',', ':'])
            .find_map(|clause| {
                let mut words = words(clause);
                let unit = words
                    .pop()
                    .filter(|unit| unit.parse::<TimeUnit>().is_ok())?;
                let is_known = words.iter().all(|word| ABOUT_TIMES.contains(&&**word));
                (is_known && words.len() > 1 && words.last()? == "in").then_some(unit)
            })?;
        let span = cell.span.clone();
        Self::of("time_unit", "", Cell { text, span })
    }
}

/// All that the text around a table says.
#[derive(Default)]
pub(super) struct Titles {
    /// Apart from the order of priorities.
    pub(super) settings: Vec<Setting>,
    /// Each statement of that order.
    pub(super) orders: Vec<(PriorityOrder, Span)>,
    /// Where it says that priorities follow periods.
    pub(super) rate_monotonic: Option<Span>,
    /// The titles that say none of this, quoted.
    pub(super) unread: Vec<String>,
}

impl Titles {
    /// Refuses whatever may bear on the bounds and is none of these.
    pub(super) fn read(grid: &Grid, columns: &Columns) -> Result<Self, Fault> {
        let mut titles = Self::default();
        for row in grid.titles.iter().chain(&grid.remarks) {
            titles.add(row, columns)?;
        }
        Ok(titles)
    }

    pub(super) fn setting(&self, key: &str) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.key == key)
    }

    fn add(&mut self, row: &Row, columns: &Columns) -> Result<(), Fault> {
        let (settings, rest) = split(row);
        let (is_comment, before) = (row.starts_as_comment(), self.orders.len());
        let mut gives_unit = false;
        let in_sentences = row.all_filled().filter_map(Setting::in_sentence);
        for setting in settings.into_iter().chain(in_sentences) {
            let (Setting { key, value, .. }, earlier) = (&setting, self.setting(setting.key));
            let unit = |cell: &Cell| cell.text.parse::<TimeUnit>().ok();
            gives_unit |= *key == "time_unit";
            match (*key, value.text.parse()) {
                ("priority_order", Ok(order)) => self.orders.push((order, value.span.clone())),
                ("time_unit", _) if earlier.is_some_and(|old| unit(&old.value) == unit(value)) => {}
                ("time_unit", _) if unit(value).is_some() => self.settings.push(setting),
                // Any other setting in a comment has been switched off.
                _ if is_comment => {}
                _ => self.settings.push(setting),
            }
        }
        let text = rest.join(" ");
        let order = text
            .parse()
            .ok()
            .or_else(|| rest.iter().find_map(|cell| cell.parse().ok()));
        self.orders
            .extend(order.map(|order| (order, row.span.clone())));
        let all = words(&text);
        if mentions(&all, &["ratemonotonic", "rm", "rms"]) {
            self.rate_monotonic = Some(row.span.clone());
        }
        if let Some(advice) = stipulations::advice(&rest, columns.of("non_preemptive").is_some()) {
            return Err(stipulations::refusal(row, advice));
        }
        if columns.of("priority").is_none() && mentions(&all, ROWS_BY_PRIORITY) {
            return Err(stipulations::refusal(
                row,
                "add a column `priority`, with its order",
            ));
        }
        let names_unit = |pair: &[String]| pair[0] == "in" && pair[1].parse::<TimeUnit>().is_ok();
        let lacks_unit = |key| columns.of(key).is_some_and(|column| column.unit.is_none());
        if !gives_unit
            && all.windows(2).any(names_unit)
            && mentions(
                &all,
                &[
                    "wcet",
                    "execution",
                    "period",
                    "periods",
                    "deadline",
                    "deadlines",
                ],
            )
            && ["wcet", "period", "deadline"].into_iter().any(lacks_unit)
        {
            let advice = "put each unit into its column's heading, as in `wcet (ms)`";
            return Err(stipulations::refusal(row, advice));
        }
        if is_comment || self.orders.len() > before || rest.is_empty() {
            return Ok(());
        }
        let mut pairs = stipulations::pairs(&rest).into_iter();
        if let Some((key, _)) = pairs.find(|&pair| stipulations::is_setting(pair)) {
            let known = SETTINGS.map(|(key, _)| key);
            let advice = match nearest(key, &known) {
                Some(near) => format!("did you mean `{near}`? No other spelling is read"),
                None => format!("the settings of a table are `{}`", known.join("`, `")),
            };
            return Err(stipulations::refusal(row, &advice));
        }
        self.unread.extend((!gives_unit).then(|| quoted(&text)));
        Ok(())
    }
}

/// The settings in a row, and the text of the cells that are none.
pub(super) fn split(row: &Row) -> (Vec<Setting>, Vec<&str>) {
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

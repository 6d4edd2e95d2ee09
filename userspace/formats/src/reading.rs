//! One system as read from a file.

use frap_model::System;

use crate::error::Fault;
use crate::note::Note;
use crate::options::{OpenOptions, ReadOptions};
use crate::priority::PriorityOrder;
use crate::syntax::{Format, json, schedcat, sheet, toml};
use crate::time::TimeUnit;
use crate::tree::Node;
use crate::{check, doubts, schema};

/// A system, and what its user should know about how it was read.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The system. A larger priority is more urgent in it, whatever the file's order.
    pub system: System,
    /// The unit of bare numbers, if there is one.
    pub time_unit: Option<TimeUnit>,
    /// The order of the file's priorities, in which results should show them.
    pub priority_order: PriorityOrder,
    /// Notes on this system. [`Source::notes`](crate::Source::notes) has those on the whole file.
    pub notes: Vec<Note>,
}

/// The tree of one system's text.
pub(crate) fn tree(
    text: &str,
    format: Format,
    options: &ReadOptions,
    notes: &mut Vec<Note>,
) -> Result<Node, Fault> {
    match format {
        Format::Toml => toml::parse(text),
        Format::Json | Format::JsonLines => json::parse(text),
        Format::Sheet => sheet::parse(text, options.decimal_mark, notes),
        Format::SchedCat => schedcat::parse(text, options.time_unit, notes),
    }
}

impl Reading {
    pub(crate) fn parse(
        text: &str,
        format: Format,
        options: &ReadOptions,
        opened: &OpenOptions,
    ) -> Result<Self, Fault> {
        let mut notes = Vec::new();
        let root = tree(text, format, options, &mut notes)?;
        let of_format = (format == Format::SchedCat).then_some(schedcat::UNIT);
        let written = schema::read(&root, options.time_unit.or(of_format), &mut notes)?;
        let (mut description, time_unit) = (written.description, written.time_unit);
        let declared = schema::priority_order(&root, opened.priority_order)?;
        if format == Format::Sheet {
            sheet::refuse_summaries(&description, &root, &mut notes)?;
        }
        description.processors = options.processors.or(description.processors);
        if options.overheads.is_some() {
            description.overheads = options.overheads;
        } else {
            notes.extend(root.get("overheads").and_then(schema::completion_note));
        }
        let priority_order = declared.unwrap_or_default();
        let system = check::system(description, priority_order, &root)?;
        if declared.is_none() {
            notes.extend(doubts::priority_order(&system, format == Format::Sheet));
        }
        notes.extend(doubts::placement(&system, format == Format::SchedCat));
        Ok(Self {
            system,
            time_unit,
            priority_order,
            notes,
        })
    }
}

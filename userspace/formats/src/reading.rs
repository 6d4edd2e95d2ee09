//! One system as read from a file.

use frap_model::System;

use crate::error::Fault;
use crate::format::Format;
use crate::import::schedcat;
use crate::note::Note;
use crate::options::{OpenOptions, ReadOptions};
use crate::schema::write::Writer;
use crate::schema::{self, check, doubts};
use crate::syntax::{json, toml};
use crate::task_table;
use crate::tree::node::Node;
use crate::value::priority_order::PriorityOrder;
use crate::value::time::TimeUnit;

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
    /// The options that it was read with, which hold for what is written from it too.
    pub(crate) options: ReadOptions,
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
        Format::Sheet => task_table::parse(text, options.decimal_mark, notes),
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
        let written = schema::read::system(&root, options.time_unit.or(of_format), &mut notes)?;
        let (mut description, time_unit) = (written.description, written.time_unit);
        let declared = schema::read::priority_order(&root, opened.priority_order)?;
        if format == Format::Sheet {
            task_table::refuse_summaries(&description, &root, &mut notes)?;
        }
        description.processors = options.processors.or(description.processors);
        if options.overheads.is_some() {
            description.overheads = options.overheads;
        } else {
            notes.extend(
                root.get("overheads")
                    .and_then(schema::read::completion_note),
            );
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
            options: *options,
        })
    }

    /// The writer for the file's unit and order of priorities.
    pub(crate) fn writer(&self) -> Writer<'static> {
        Writer {
            unit: self.time_unit,
            order: self.priority_order,
            cpu_names: &[],
        }
    }
}

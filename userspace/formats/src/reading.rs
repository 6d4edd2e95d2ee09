//! One system as read from a file.

use frap_model::{Description, System};

use crate::error::Fault;
use crate::format::Format;
use crate::import::schedcat;
use crate::note::Note;
use crate::options::{OpenOptions, ReadOptions};
use crate::schema::write::Writer;
use crate::schema::{self, check, doubts, sections};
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
    /// Whether each `wcet` of the file has the sections in it, if that was said. The system's never has.
    wcet_includes_sections: Option<bool>,
    is_table: bool,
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
        let unit = options.time_unit.or(of_format);
        let written = schema::read::system(&root, unit, options.processors, &mut notes)?;
        let (mut description, time_unit) = (written.description, written.time_unit);
        let declared = schema::read::priority_order(&root, opened.priority_order)?;
        let is_table = format == Format::Sheet;
        if is_table {
            task_table::refuse_summaries(&description, &root, &mut notes)?;
        }
        let wcet_includes_sections = sections::are_included(&root, opened.wcet_includes_sections)?;
        if wcet_includes_sections == Some(true) {
            sections::exclude(&mut description, &root)?;
        }
        if options.overheads.is_some() {
            description.overheads.clone_from(&options.overheads);
        } else {
            notes.extend(
                root.get("overheads")
                    .and_then(schema::read::completion_note),
            );
        }
        let priority_order = match declared {
            None if is_table => task_table::evident_order(&description, &root)?,
            _ => declared.unwrap_or_default(),
        };
        let system = check::system(description, priority_order, &root)?;
        if is_table {
            task_table::refuse_ambiguities(text, options.decimal_mark, &system, time_unit)?;
        } else if declared.is_none() {
            notes.extend(doubts::priority_order(&system));
        }
        notes.extend(doubts::placement(&system, format == Format::SchedCat));
        Ok(Self {
            system,
            time_unit,
            priority_order,
            wcet_includes_sections,
            is_table,
            notes,
            options: options.clone(),
        })
    }

    /// Whether this is a table whose execution times may have the sections in them, as a
    /// textbook's do. If they have, the sections were counted twice.
    pub fn may_count_sections_twice(&self) -> bool {
        self.is_table
            && self.wcet_includes_sections.is_none()
            && sections::could_be_included(self.system.description())
    }

    /// The writer for the file's unit, order of priorities and meaning of `wcet`.
    pub(crate) fn writer(&self) -> Writer<'static> {
        Writer {
            unit: self.time_unit,
            order: self.priority_order,
            wcet_includes_sections: self.wcet_includes_sections == Some(true),
            cpu_names: &[],
        }
    }

    /// The writers of what the file `root` says now and of what it is to say, with each time in its
    /// own unit. They differ in what came from an option, so that an edit writes that down.
    pub(crate) fn editing_writers(&self, root: &Node) -> [Writer<'static>; 2] {
        let new = Writer {
            unit: None,
            ..self.writer()
        };
        let has = |key| root.get(key).and_then(Node::text).is_some();
        let old = Writer {
            order: if has("priority_order") {
                new.order
            } else {
                PriorityOrder::default()
            },
            wcet_includes_sections: new.wcet_includes_sections && has(sections::KEY),
            ..new
        };
        [old, new]
    }

    /// `description` with each `wcet` as this file means it.
    pub(crate) fn with_own_wcets(&self, mut description: Description) -> Description {
        if self.writer().wcet_includes_sections {
            sections::include(&mut description);
        }
        description
    }

    /// The description as the file has it.
    pub(crate) fn written(&self) -> Description {
        self.with_own_wcets(self.priority_order.written(&self.system))
    }
}

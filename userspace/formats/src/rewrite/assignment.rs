//! The text of an output file that holds an assignment.

use std::borrow::Cow;

use frap_model::{Description, System};

use super::in_place;
use crate::error::{Error, Fault};
use crate::format::Format;
use crate::reading::{self, Reading};
use crate::schema::cpus::{CpuNames, count_to_state};
use crate::schema::write::Writer;
use crate::source::Source;
use crate::syntax::json;
use crate::task_table;
use crate::tree::item::Item;
use crate::value::priority_order::PriorityOrder;
use crate::writing::new_file;

impl Source {
    /// `assigned` in a format from [`output_format`](Self::output_format), where `read` is the
    /// system of this file that it was made for.
    ///
    /// In this file's own format the result is this file with only the processors, priorities and
    /// spin priorities changed, so that comments and order are kept.
    pub fn rewrite(
        &self,
        read: &Reading,
        assigned: &Description,
        format: Format,
    ) -> Result<String, Error> {
        let written = read.as_written(assigned).and_then(|assigned| {
            if self.is_edited_for(format) {
                Ok(self.text.restyle(&self.with_assignment(read, &assigned)?))
            } else {
                Ok(new_file(read.writer().system(&assigned), format))
            }
        });
        written.map_err(|fault| self.locate(fault))
    }

    /// `assigned` is [as the file would have it](Reading::as_written).
    fn with_assignment(&self, read: &Reading, assigned: &Description) -> Result<String, Fault> {
        let text = &self.text.content;
        let root = reading::tree(text, self.format(), &read.options, &mut Vec::new())?;
        if self.format() == Format::Sheet {
            return task_table::edit(text, &root, (assigned, read.writer()));
        }
        // The number of processors may have come from an option, and not from the file.
        let (mut old, mut new) = (read.written(), assigned.clone());
        old.processors = None;
        if root.get("processors").is_none() {
            new.processors = count_to_state(assigned);
        }
        let (cpus, [before, after]) = (CpuNames::of(&root)?, read.editing_writers(&root));
        let named = |cpu_names, writer| Writer {
            cpu_names,
            ..writer
        };
        let old = named(&cpus.names, before).system(&old);
        let new = named(cpus.kept_by(assigned), after).system(&new);
        in_place::edit(self, &root, (&old, &new), read.time_unit)
    }
}

impl Reading {
    /// `assigned`, which was made for this system, as JSON on one line with no line end. It has
    /// the file's unit, order of priorities and meaning of `wcet`.
    ///
    /// # Errors
    ///
    /// If `assigned` breaks a rule of the model, and its priorities must be reversed.
    pub fn to_json(&self, assigned: &Description) -> Result<String, Error> {
        let assigned = self.as_written(assigned);
        let assigned = assigned.map_err(|fault| fault.about("the assignment"))?;
        Ok(json::line(&Item::Table(self.writer().system(&assigned))))
    }

    /// `assigned` with its priorities and each `wcet` as this file means them.
    fn as_written<'a>(&self, assigned: &'a Description) -> Result<Cow<'a, Description>, Fault> {
        let writer = self.writer();
        if writer.order == PriorityOrder::default() && !writer.wcet_includes_sections {
            return Ok(Cow::Borrowed(assigned));
        }
        let system = System::new(assigned.clone()).map_err(Fault::anywhere)?;
        Ok(Cow::Owned(
            self.with_own_wcets(writer.order.written(&system)),
        ))
    }
}

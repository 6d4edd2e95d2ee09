//! The text of an output file that holds an assignment.

use std::borrow::Cow;

use frap_model::{Description, System};

use super::in_place;
use crate::error::{Error, Fault};
use crate::format::Format;
use crate::reading::{self, Reading};
use crate::schema::cpus::{CpuNames, used_cpus};
use crate::schema::write::Writer;
use crate::source::Source;
use crate::syntax::json;
use crate::task_table;
use crate::tree::item::Item;
use crate::tree::node::Node;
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
        let written = in_order(read.priority_order, assigned).and_then(|assigned| {
            if self.is_edited_for(format) {
                Ok(self.text.restyle(&self.with_assignment(read, &assigned)?))
            } else {
                Ok(new_file(read.writer().system(&assigned), format))
            }
        });
        written.map_err(|fault| self.locate(fault))
    }

    /// The priorities of `assigned` are in the file's order.
    fn with_assignment(&self, read: &Reading, assigned: &Description) -> Result<String, Fault> {
        let (text, order) = (&self.text.content, read.priority_order);
        let root = reading::tree(text, self.format(), &read.options, &mut Vec::new())?;
        if self.format() == Format::Sheet {
            return task_table::edit(text, &root, (assigned, order));
        }
        // The number of processors and the order may have come from options, and not from the file.
        let (mut old, mut new) = (order.written(&read.system), assigned.clone());
        let implied = used_cpus(assigned).max().map(|cpu| cpu + 1);
        old.processors = None;
        if root.get("processors").is_none() && new.processors == implied {
            new.processors = None;
        }
        let declared = root
            .get("priority_order")
            .and_then(Node::text)
            .map(|_| order);
        let cpus = CpuNames::of(&root)?;
        let writer = |order, cpu_names| Writer {
            unit: None,
            order,
            cpu_names,
        };
        let old = writer(declared.unwrap_or_default(), &cpus.names).system(&old);
        let new = writer(order, cpus.kept_by(assigned)).system(&new);
        in_place::edit(self, &root, (&old, &new), read.time_unit)
    }
}

impl Reading {
    /// `assigned`, which was made for this system, as JSON on one line with no line end. It has
    /// the file's unit and order of priorities.
    ///
    /// # Errors
    ///
    /// If `assigned` breaks a rule of the model, and its priorities must be reversed.
    pub fn to_json(&self, assigned: &Description) -> Result<String, Error> {
        let assigned = in_order(self.priority_order, assigned);
        let assigned = assigned.map_err(|fault| fault.about("the assignment"))?;
        Ok(json::line(&Item::Table(self.writer().system(&assigned))))
    }
}

/// `assigned` with its priorities in `order`.
fn in_order(order: PriorityOrder, assigned: &Description) -> Result<Cow<'_, Description>, Fault> {
    if order == PriorityOrder::default() {
        return Ok(Cow::Borrowed(assigned));
    }
    let system = System::new(assigned.clone()).map_err(Fault::anywhere)?;
    Ok(Cow::Owned(order.written(&system)))
}

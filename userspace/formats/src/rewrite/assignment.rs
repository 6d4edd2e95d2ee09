//! The text of an output file that holds an assignment.

use std::borrow::Cow;
use std::path::Path;

use frap_model::{Description, System};

use crate::error::{Error, Fault};
use crate::file::{self, Reading};
use crate::item::Item;
use crate::options::ReadOptions;
use crate::priority::PriorityOrder;
use crate::source::Source;
use crate::syntax::{Format, sheet};
use crate::write::Writer;
use crate::{edit, import, schema};

const ONLY_LINES: &str = "only JSON Lines can hold several systems";

fn refuse(path: &Path, cause: &str, names: &str) -> Result<Format, Error> {
    let fault = Fault::anywhere(cause).help(format!("name the output {names}"));
    Err(fault.about(&path.display().to_string()))
}

impl Format {
    /// The format in which `count` systems that come from no file would be written to `path`: TOML
    /// if its extension says so, and else JSON Lines.
    ///
    /// # Errors
    ///
    /// If the extension names a format that cannot hold them.
    pub fn for_new_systems(path: &Path, count: u64) -> Result<Self, Error> {
        import::refuse_as_output(path)?;
        match Self::of_path(path) {
            Some(Self::Toml) if count == 1 => Ok(Self::Toml),
            Some(Self::Toml) => refuse(path, ONLY_LINES, ".jsonl"),
            Some(Self::Sheet | Self::SchedCat) => refuse(
                path,
                "a new system is written as TOML or JSON",
                ".toml or .jsonl",
            ),
            Some(Self::Json | Self::JsonLines) | None => Ok(Self::JsonLines),
        }
    }
}

impl Source {
    /// The format in which this file's systems would be written to `path`: the one that its
    /// extension names, or else this file's own (TOML or JSON Lines in place of SchedCAT's XML).
    pub fn output_format(&self, path: &Path) -> Result<Format, Error> {
        import::refuse_as_output(path)?;
        let refuse = |cause, names| refuse(path, cause, names);
        let format = Format::of_path(path).unwrap_or(match self.format() {
            _ if self.is_batch() => Format::JsonLines,
            Format::SchedCat => Format::Toml,
            own => own,
        });
        match format {
            Format::JsonLines => Ok(format),
            _ if self.has_several() => refuse(ONLY_LINES, ".jsonl"),
            Format::SchedCat => refuse("SchedCAT's XML cannot hold priorities", ".toml or .json"),
            Format::Sheet if self.format() != format => refuse(
                "a table is written only for a table that was read",
                ".toml or .json",
            ),
            _ => Ok(format),
        }
    }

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
        let text = &self.text.content;
        let root = match self.format() {
            Format::SchedCat => None,
            _ if self.count() > 1 => None,
            own => Some(file::tree(
                self.part(0).0,
                own,
                &ReadOptions::default(),
                &mut Vec::new(),
            )),
        };
        let written = root.transpose().and_then(|root| {
            let given = self.options.priority_order;
            let order =
                (root.as_ref()).map_or(Ok(given), |it| schema::priority_order(it, given))?;
            let order = order.unwrap_or_default();
            let assigned = in_order(order, assigned)?;
            let edited = match root.filter(|_| format == self.format()) {
                Some(root) if format == Format::Sheet => {
                    sheet::edit(text, &root, (&assigned, order))?
                }
                Some(root) if format != Format::JsonLines => {
                    edit::assignment(text, &root, (&assigned, order))?.apply(text)
                }
                _ => return Ok(afresh(&item(read, &assigned, order), format)),
            };
            Ok(self.text.restyle(&edited))
        });
        written.map_err(|fault| self.locate(fault))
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
        let (read, order) = (self, self.priority_order);
        let assigned = in_order(order, assigned).map_err(|it| it.about("the assignment"))?;
        Ok(item(read, &assigned, order).json())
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

/// A description whose priorities are in `order`, in the unit of `read`.
pub(crate) fn item<'a>(read: &Reading, written: &'a Description, order: PriorityOrder) -> Item<'a> {
    let declared = Some(order).filter(|&order| order != PriorityOrder::default());
    Writer(read.time_unit).system(written, declared)
}

pub(crate) fn afresh(system: &Item<'_>, format: Format) -> String {
    match format {
        Format::JsonLines => system.json() + "\n",
        Format::Json => system.json_file(),
        _ => system.toml_file(),
    }
}

//! The `[overheads]` table, in a file of its own or in a system file.

use std::path::Path;

use frap_model::Overheads;
use toml_edit::{DocumentMut, Item, Value};

use crate::edit::{Edits, top_level_anchors};
use crate::error::{Error, Fault};
use crate::note::Note;
use crate::priority::PriorityOrder;
use crate::source::Source;
use crate::syntax::{Format, json, toml};
use crate::times::Times;
use crate::tree::Node;
use crate::{check, output, schema, write};

const ONLY_FORMATS: &str = "only a TOML or JSON file can hold overheads";

/// An `[overheads]` table, as read from a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OverheadTable {
    /// Its values.
    pub overheads: Overheads,
    /// What was assumed or rounded.
    pub notes: Vec<Note>,
}

/// Reads the `[overheads]` table of a TOML or JSON file, which may hold a system too.
pub fn read_overheads(path: &Path) -> Result<OverheadTable, Error> {
    let source = Source::open(path, &crate::OpenOptions::default())?;
    overheads_in(&source).map_err(|fault| source.locate(fault))
}

fn tree(source: &Source) -> Result<Node, Fault> {
    match source.format() {
        _ if source.is_converted() => Err(Fault::anywhere(ONLY_FORMATS)),
        Format::Toml => toml::parse(&source.text.content),
        Format::Json => json::parse(&source.text.content),
        _ => Err(Fault::anywhere(ONLY_FORMATS)),
    }
}

fn overheads_in(source: &Source) -> Result<OverheadTable, Fault> {
    let root = tree(source)?;
    let (fields, unit) = schema::top_level(&root, None)?;
    let table = fields.get("overheads").ok_or_else(|| {
        Fault::anywhere("there is no [overheads] table").help("`frap overheads` measures one")
    })?;
    let mut times = Times::new(unit);
    let overheads = schema::overheads(table.node, &mut times)?;
    (overheads.check()).map_err(|error| check::fault(&error, PriorityOrder::default(), &root))?;
    let notes = [times.note(), schema::completion_note(table.node)];
    Ok(OverheadTable {
        overheads,
        notes: notes.into_iter().flatten().collect(),
    })
}

/// The `[overheads]` table alone, as TOML.
pub fn overheads_to_toml(overheads: &Overheads) -> String {
    format!("[overheads]\n{}", write::overheads(overheads).toml_lines())
}

/// Writes the `[overheads]` table to `path`, as JSON if its name says so and else as TOML.
///
/// An existing file keeps everything else, comments included. One that is not a system file or a
/// table of overheads is refused, and stays as it was.
pub fn write_overheads(path: &Path, overheads: &Overheads) -> Result<(), Error> {
    crate::import::refuse_as_output(path)?;
    let name = path.display().to_string();
    let text = if path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0)
    {
        let source = Source::open(path, &crate::OpenOptions::default())?;
        source
            .text
            .restyle(&merge(&source, overheads).map_err(|fault| source.locate(fault))?)
    } else {
        match Format::of_path(path) {
            None | Some(Format::Toml) => overheads_to_toml(overheads),
            Some(Format::Json) => {
                format!("{{\"overheads\":{}}}\n", write::overheads(overheads).json())
            }
            Some(_) => return Err(Fault::anywhere(ONLY_FORMATS).about(&name)),
        }
    };
    let written = output::write_whole(path, text.as_bytes());
    written.map_err(|error| Fault::anywhere(format!("cannot write: {error}")).about(&name))
}

fn merge(source: &Source, overheads: &Overheads) -> Result<String, Fault> {
    let (text, root) = (&source.text.content, tree(source)?);
    schema::top_level(&root, None)?;
    let mut edits = Edits::default();
    if source.format() == Format::Json {
        let table = write::overheads(overheads).json();
        edits.set(text, &root, ("overheads", table), top_level_anchors(&root))?;
    } else if root.get("overheads").is_some() {
        return update_table(text, overheads);
    } else {
        let gap = if text.ends_with('\n') { "\n" } else { "\n\n" };
        edits.insert(text.len(), format!("{gap}{}", overheads_to_toml(overheads)));
    }
    Ok(edits.apply(text))
}

/// TOML has three ways to write a table, and `toml_edit` knows them all.
fn update_table(text: &str, overheads: &Overheads) -> Result<String, Fault> {
    let is = |key: &str, wanted: &str| crate::tree::canonical(key) == wanted;
    let mut document: DocumentMut = text.parse().map_err(Fault::anywhere)?;
    let found = document.iter_mut().find(|(key, _)| is(key, "overheads"));
    let table = found.and_then(|(_, item)| item.as_table_like_mut());
    let table =
        table.ok_or_else(|| Fault::anywhere("`overheads` must be a table of keys and values"))?;
    for (key, time) in overheads.entries() {
        let mut value = Value::from(time.to_string());
        let old = table.iter_mut().find(|(written, _)| is(written, key));
        if let Some(old) = old.and_then(|(_, item)| item.as_value_mut()) {
            value.decor_mut().clone_from(old.decor());
            *old = value;
        } else {
            table.insert(key, Item::Value(value));
        }
    }
    Ok(document.to_string())
}

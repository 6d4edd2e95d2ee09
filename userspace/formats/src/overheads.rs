//! The `[overheads]` table, in a file of its own or in a system file.

use std::path::Path;

use frap_model::Overheads;

use crate::error::{Error, Fault};
use crate::format::Format;
use crate::note::Note;
use crate::options::OpenOptions;
use crate::rewrite::in_place;
use crate::schema::times::Times;
use crate::schema::{check, read, write};
use crate::source::Source;
use crate::syntax::{json, toml};
use crate::tree::item::{Item, Pair};
use crate::tree::node::Node;
use crate::value::priority_order::PriorityOrder;
use crate::writing::new_file;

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
    let source = Source::open(path, &OpenOptions::default())?;
    overheads_in(&source).map_err(|fault| source.locate(fault))
}

fn tree(source: &Source) -> Result<Node, Fault> {
    match source.format() {
        _ if source.is_converted() => Err(Fault::anywhere(ONLY_FORMATS)),
        Format::Toml => toml::parse(&source.text.content),
        Format::Json => json::parse(&source.text.content),
        Format::JsonLines | Format::Sheet | Format::SchedCat => Err(Fault::anywhere(ONLY_FORMATS)),
    }
}

fn overheads_in(source: &Source) -> Result<OverheadTable, Fault> {
    let root = tree(source)?;
    let (fields, unit) = read::top_level(&root, None)?;
    let table = fields.get("overheads").ok_or_else(|| {
        Fault::anywhere("there is no [overheads] table").help("`frap overheads` measures one")
    })?;
    let mut times = Times::new(unit);
    let overheads = read::overheads(table.node, &mut times)?;
    (overheads.check()).map_err(|error| check::fault(&error, PriorityOrder::default(), &root))?;
    let notes = [times.note(), read::completion_note(table.node)];
    Ok(OverheadTable {
        overheads,
        notes: notes.into_iter().flatten().collect(),
    })
}

/// The `[overheads]` table alone, as TOML.
pub fn overheads_to_toml(overheads: &Overheads) -> String {
    new_file(vec![write::overheads(overheads)], Format::Toml)
}

/// What the file at `path` is to hold with this `[overheads]` table, as JSON if its name says so and else as TOML.
///
/// An existing file keeps everything else, comments included. One that is not a system file or a
/// table of overheads is refused.
pub fn with_overheads(path: &Path, overheads: &Overheads) -> Result<String, Error> {
    crate::import::refuse_as_output(path)?;
    let name = path.display().to_string();
    let text = if path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0)
    {
        let source = Source::open(path, &OpenOptions::default())?;
        source
            .text
            .restyle(&merge(&source, overheads).map_err(|fault| source.locate(fault))?)
    } else {
        match Format::of_path(path) {
            None | Some(Format::Toml) => overheads_to_toml(overheads),
            Some(Format::Json) => new_file(vec![write::overheads(overheads)], Format::Json),
            Some(Format::JsonLines | Format::Sheet | Format::SchedCat) => {
                return Err(Fault::anywhere(ONLY_FORMATS).about(&name));
            }
        }
    };
    Ok(text)
}

fn merge(source: &Source, overheads: &Overheads) -> Result<String, Fault> {
    let root = tree(source)?;
    read::top_level(&root, None)?;
    // Compared with a table that has no times, each is written. A machine's name must not outlast them.
    let named = root.get("overheads").and_then(|table| table.get("machine"));
    let machine = named.map(|_| Pair::new("machine", Item::Text("")));
    let old = Pair::new("overheads", Item::Table(machine.into_iter().collect()));
    in_place::edit(
        source,
        &root,
        (&[old], &[write::overheads(overheads)]),
        None,
    )
}

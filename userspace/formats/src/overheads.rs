//! The `[overheads]` table, in a file of its own or in a system file.

use std::path::Path;

use frap_analysis::{
    Description, Duration, ExtraOverheads, Overheads, Specification, TaskDescription,
};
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

/// A whole `[overheads]` table, as read from a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OverheadTable {
    /// Most of its keys.
    pub overheads: Overheads,
    /// The rest, such as `complete`.
    pub extra: ExtraOverheads,
    /// What was assumed or rounded.
    pub notes: Vec<Note>,
}

/// Reads the `[overheads]` table of a TOML or JSON file, which may hold a system too.
pub fn read_overhead_table(path: &Path) -> Result<OverheadTable, Error> {
    let source = Source::read(path)?;
    overheads_in(&source).map_err(|fault| source.locate(fault))
}

/// Like [`read_overhead_table`], with `complete` added to `release`, which then covers both.
pub fn read_overheads(path: &Path) -> Result<Overheads, Error> {
    let table = read_overhead_table(path)?;
    Ok(Overheads {
        release: table.overheads.release + table.extra.complete,
        ..table.overheads
    })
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
    let (overheads, extra) = schema::overheads(table.node, &mut times)?;
    // The model checks overheads only as part of a system.
    let tick = Duration::from_ns(1);
    let mut carrier = Specification::from(Description {
        tasks: vec![TaskDescription::new("any", tick, tick)],
        overheads: Some(overheads),
        ..Description::default()
    });
    carrier.extra_overheads = extra;
    check::system(carrier, PriorityOrder::default(), &root)?;
    let notes = [times.note(), schema::completion_note(table.node)];
    Ok(OverheadTable {
        overheads,
        extra,
        notes: notes.into_iter().flatten().collect(),
    })
}

/// The values to write. Without the second, its keys are not written.
type Costs<'a> = (&'a Overheads, Option<&'a ExtraOverheads>);

fn toml_table((overheads, extra): Costs<'_>) -> String {
    format!(
        "[overheads]\n{}",
        write::overheads(overheads, extra).toml_lines()
    )
}

/// The whole `[overheads]` table alone, as TOML.
pub fn overhead_table_to_toml(overheads: &Overheads, extra: &ExtraOverheads) -> String {
    toml_table((overheads, Some(extra)))
}

/// Like [`overhead_table_to_toml`], without `complete`.
pub fn overheads_to_toml(overheads: &Overheads) -> String {
    toml_table((overheads, None))
}

/// Writes the whole `[overheads]` table to `path`, as JSON if its name says so and else as TOML.
///
/// An existing file keeps everything else, comments included. One that is not a system file or a
/// table of overheads is refused, and stays as it was.
pub fn write_overhead_table(
    path: &Path,
    overheads: &Overheads,
    extra: &ExtraOverheads,
) -> Result<(), Error> {
    write_costs(path, (overheads, Some(extra)))
}

/// Like [`write_overhead_table`], without `complete`.
pub fn write_overheads(path: &Path, overheads: &Overheads) -> Result<(), Error> {
    write_costs(path, (overheads, None))
}

fn write_costs(path: &Path, costs: Costs<'_>) -> Result<(), Error> {
    crate::import::refuse_as_output(path)?;
    let name = path.display().to_string();
    let text = if path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0)
    {
        let source = Source::read(path)?;
        source
            .text
            .restyle(&merge(&source, costs).map_err(|fault| source.locate(fault))?)
    } else {
        match Format::of_path(path) {
            None | Some(Format::Toml) => toml_table(costs),
            Some(Format::Json) => {
                format!(
                    "{{\"overheads\":{}}}\n",
                    write::overheads(costs.0, costs.1).json()
                )
            }
            Some(_) => return Err(Fault::anywhere(ONLY_FORMATS).about(&name)),
        }
    };
    let written = output::write_whole(path, text.as_bytes());
    written.map_err(|error| Fault::anywhere(format!("cannot write: {error}")).about(&name))
}

fn merge(source: &Source, costs: Costs<'_>) -> Result<String, Fault> {
    let (text, root) = (&source.text.content, tree(source)?);
    schema::top_level(&root, None)?;
    let mut edits = Edits::default();
    if source.format() == Format::Json {
        let table = write::overheads(costs.0, costs.1).json();
        edits.set(text, &root, ("overheads", table), top_level_anchors(&root))?;
    } else if root.get("overheads").is_some() {
        return update_table(text, costs);
    } else {
        let gap = if text.ends_with('\n') { "\n" } else { "\n\n" };
        edits.insert(text.len(), format!("{gap}{}", toml_table(costs)));
    }
    Ok(edits.apply(text))
}

/// TOML has three ways to write a table, and `toml_edit` knows them all.
fn update_table(text: &str, costs: Costs<'_>) -> Result<String, Fault> {
    let is = |key: &str, wanted: &str| crate::tree::canonical(key) == wanted;
    let mut document: DocumentMut = text.parse().map_err(Fault::anywhere)?;
    let found = document.iter_mut().find(|(key, _)| is(key, "overheads"));
    let table = found.and_then(|(_, item)| item.as_table_like_mut());
    let table =
        table.ok_or_else(|| Fault::anywhere("`overheads` must be a table of keys and values"))?;
    for (key, time) in write::overhead_entries(costs.0, costs.1) {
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

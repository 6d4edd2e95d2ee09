//! A system as a new file.

use frap_model::Description;

use crate::format::Format;
use crate::schema::write::Writer;
use crate::syntax::{json, toml};
use crate::tree::item::{Item, Pair};
use crate::value::time::TimeUnit;

/// A description as TOML, with bare numbers in `unit` or else each time as a string.
///
/// Reading the text gives the same description. For a complete file, with every processor, priority
/// and spin priority, pass [`System::describe`](frap_model::System::describe).
pub fn to_toml(description: &Description, unit: Option<TimeUnit>) -> String {
    let writer = Writer {
        unit,
        ..Writer::default()
    };
    new_file(writer.system(description), Format::Toml)
}

/// Like [`to_toml`], as JSON on one line with no line end.
pub fn to_json(description: &Description, unit: Option<TimeUnit>) -> String {
    let writer = Writer {
        unit,
        ..Writer::default()
    };
    json::line(&Item::Table(writer.system(description)))
}

/// A file with these top-level keys. A format that is never written anew gives way to TOML.
pub(crate) fn new_file(pairs: Vec<Pair<'_>>, format: Format) -> String {
    match format {
        Format::JsonLines => json::line(&Item::Table(pairs)) + "\n",
        Format::Json => json::file(&Item::Table(pairs)),
        Format::Toml | Format::Sheet | Format::SchedCat => toml::file(&pairs, "tasks"),
    }
}

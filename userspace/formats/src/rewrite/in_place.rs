//! Editing a TOML or JSON file where it differs from what it should say.

use super::{changes, json, toml};
use crate::error::Fault;
use crate::format::Format;
use crate::source::Source;
use crate::tree::item::Pair;
use crate::tree::node::Node;
use crate::value::time::TimeUnit;

/// The text of `source`, which has the tree `root` and says `old`, changed to say `new`. A time
/// that is a bare number stays one if there is a `unit`.
pub(crate) fn edit<'a>(
    source: &Source,
    root: &'a Node,
    (old, new): (&[Pair<'a>], &'a [Pair<'a>]),
    unit: Option<TimeUnit>,
) -> Result<String, Fault> {
    let (text, changes) = (&source.text.content, changes::between(root, old, new, unit));
    if source.format() == Format::Toml {
        toml::apply(text, &changes)
    } else {
        Ok(json::apply(text, &changes))
    }
}

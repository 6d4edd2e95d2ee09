//! Makes changes to JSON text. `serde_json` keeps no comments, so each new value is spliced in.

use super::changes::{Action, Change};
use crate::file::edits::Edits;
use crate::syntax::json;
use crate::tree::item::{Item, Pair};
use crate::tree::node::{Entry, Node};

pub(super) fn apply(text: &str, changes: &[Change<'_>]) -> String {
    let mut edits = Edits::default();
    for (index, change) in changes.iter().enumerate() {
        let (table, key, action) = (change.table, change.key, &change.action);
        match (action, table.get(key)) {
            (Action::Set { item, .. }, Some(old)) => {
                edits.replace(old.span.clone(), json::line(item))
            }
            (Action::Set { item, earlier }, None) => {
                let pair = format!("\"{key}\": {}", json::line(item));
                if let Some(neighbour) = neighbour(table, earlier) {
                    let indent = indentation(text, neighbour.key_span.start);
                    let gap = indent.map_or(" ".to_owned(), |indent| format!("\n{indent}"));
                    edits.insert(neighbour.node.span.end, format!(",{gap}{pair}"));
                } else {
                    let is_first = index == 0 || changes[index - 1].path != change.path;
                    let comma = if is_first { "" } else { ", " };
                    edits.insert(table.span.start + 1, format!("{comma}{pair}"));
                }
            }
            (Action::Append(items), list) => {
                if let Some((list, last)) = list.zip(table.items_of(key).last()) {
                    append(&mut edits, text, list, last, items);
                }
            }
        }
    }
    edits.apply(text)
}

/// The entry that a new one follows, unless the table is empty.
fn neighbour<'a>(table: &'a Node, earlier: &[Pair<'_>]) -> Option<&'a Entry> {
    let wanted = earlier.iter().rev().find_map(|pair| table.get(pair.key));
    let mut entries = table.entries().iter();
    entries.rfind(|entry| wanted.is_none_or(|node| node.span == entry.node.span))
}

fn append(edits: &mut Edits, text: &str, list: &Node, last: &Node, items: &[Item<'_>]) {
    let (items, end): (Vec<_>, _) = (items.iter().map(json::line).collect(), last.span.end);
    let beside = text[end..list.span.end].split_once(['\r', '\n']);
    let beside = (beside.map(|(beside, _)| beside)).filter(|beside| !beside.contains("/*"));
    match indentation(text, last.span.start).zip(beside) {
        // A comment beside the last item stays beside it, unless it may go on past its line.
        Some((indent, beside)) => {
            let has_comma = beside.trim_start().starts_with(',');
            let (before, behind) = if has_comma { ("", ",") } else { (",", "") };
            let lines = items.join(&format!(",\n{indent}"));
            edits.insert(end, before);
            edits.insert(end + beside.len(), format!("\n{indent}{lines}{behind}"));
        }
        None => edits.insert(end, format!(", {}", items.join(", "))),
    }
}

/// The white space before `at`, if nothing else is before it on its line.
fn indentation(text: &str, at: usize) -> Option<&str> {
    let before = text[..at].trim_end_matches([' ', '\t']);
    (before.is_empty() || before.ends_with('\n')).then(|| &text[before.len()..at])
}

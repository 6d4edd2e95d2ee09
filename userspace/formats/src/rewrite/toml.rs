//! Makes changes to TOML text. `toml_edit` keeps what is there, and this lays out what is new like
//! its neighbours.

use toml_edit::{Array, Decor, DocumentMut, Item as TomlItem, Key, RawString, Table, TableLike};

use super::changes::{Action, Change};
use crate::error::Fault;
use crate::syntax::toml;
use crate::tree::item::{Item, Pair};
use crate::value::word::canonical;

pub(super) fn apply(text: &str, changes: &[Change<'_>]) -> Result<String, Fault> {
    let mut document: DocumentMut = text.parse().map_err(Fault::anywhere)?;
    for change in changes {
        make(&mut document, change).ok_or_else(|| {
            let cause = format!("cannot add `{}` to a table written this way", change.key);
            Fault::at(&change.table.span, cause)
        })?;
    }
    let mut edited = document.to_string();
    if !text.ends_with('\n') {
        edited.truncate(edited.trim_end_matches('\n').len());
    }
    Ok(edited)
}

fn make(document: &mut DocumentMut, change: &Change<'_>) -> Option<()> {
    if let Action::Set { item, .. } = &change.action
        && change.path.is_empty()
        && change.table.get(change.key).is_none()
        && let Some(section) = toml::section(item)
    {
        add_section(document, change.key, section);
        return Some(());
    }
    let mut owner = document.as_item_mut();
    for &(key, index) in &change.path {
        owner = find(owner.as_table_like_mut()?, key)?;
        if let Some(index) = index {
            owner = owner.get_mut(index)?;
        }
    }
    let is_inline = owner.is_inline_table();
    let table = owner.as_table_like_mut()?;
    match &change.action {
        Action::Set { item, earlier } => {
            let mut value = if is_inline {
                toml::inline(item)
            } else {
                toml::spread(item)
            };
            if let Some(old) = find(table, change.key) {
                *value.decor_mut() = old
                    .as_value()
                    .map(|old| old.decor().clone())
                    .unwrap_or_default();
                *old = value.into();
            } else {
                insert(table, is_inline, (Key::new(change.key), value), earlier);
            }
        }
        Action::Append(items) => {
            let list = find(table, change.key)?;
            for item in *items {
                if let Some(sections) = list.as_array_of_tables_mut() {
                    let indent = indentation(sections.iter().last()?.decor()).to_owned();
                    sections.push(indented(toml::section(item)?, &indent));
                } else {
                    push(list.as_array_mut()?, item)?;
                }
            }
        }
    }
    Some(())
}

/// The value under `key`, however the file spells that.
fn find<'a>(table: &'a mut dyn TableLike, key: &str) -> Option<&'a mut TomlItem> {
    let found = table
        .iter_mut()
        .find(|(written, _)| canonical(written) == key);
    found.map(|(_, item)| item)
}

/// Adds a table at the end of the file, below any comments there.
fn add_section(document: &mut DocumentMut, key: &str, mut section: Table) {
    let above = format!("{}\n", text_of(Some(document.trailing())));
    section.decor_mut().set_prefix(above);
    section.set_position(Some(isize::MAX));
    document.set_trailing("");
    document.insert(key, TomlItem::Table(section));
}

/// Adds a key after the last of the `earlier` ones that has a plain value, or else after all such.
fn insert(
    table: &mut dyn TableLike,
    is_inline: bool,
    (mut key, mut value): (Key, toml_edit::Value),
    earlier: &[Pair<'_>],
) {
    let names: Vec<String> = table.iter().map(|(name, _)| name.to_owned()).collect();
    let is_plain = |name: &String| table.get(name).is_some_and(TomlItem::is_value);
    let position = |pair: &Pair<'_>| {
        names
            .iter()
            .position(|name| canonical(name) == pair.key && is_plain(name))
    };
    let after =
        (earlier.iter().rev().find_map(position)).or_else(|| names.iter().rposition(is_plain));
    match after.and_then(|index| table.get_key_value_mut(&names[index])) {
        Some((neighbour, item)) if is_inline => {
            key.leaf_decor_mut()
                .set_prefix(gap_like(neighbour.leaf_decor()));
            // The space before the closing brace belongs to the last value.
            let last = item
                .as_value_mut()
                .map(|last| take_suffix(last.decor_mut()));
            value.decor_mut().set_suffix(last.unwrap_or_default());
        }
        Some((neighbour, _)) => key
            .leaf_decor_mut()
            .set_prefix(indentation(neighbour.leaf_decor())),
        // The comments that open a file belong to its first heading, and must stay on top.
        None => {
            let first = table.iter_mut().next().map(|(_, first)| first);
            if let Some(heading) = first.and_then(first_heading) {
                key.leaf_decor_mut()
                    .set_prefix(text_of(heading.decor().prefix()));
                heading.decor_mut().set_prefix("\n");
            }
        }
    }
    // A table only grows at its end, so the keys that are to follow are moved there too.
    table.entry_format(&key).or_insert(value.into());
    for name in &names[after.map_or(0, |index| index + 1)..] {
        if let Some((key, item)) = table.key(name).cloned().zip(table.remove(name)) {
            table.entry_format(&key).or_insert(item);
        }
    }
}

fn first_heading(item: &mut TomlItem) -> Option<&mut Table> {
    match item {
        TomlItem::Table(table) => Some(table),
        TomlItem::ArrayOfTables(tables) => tables.get_mut(0),
        TomlItem::None | TomlItem::Value(_) => None,
    }
}

fn indented(mut section: Table, indent: &str) -> Table {
    section.decor_mut().set_prefix(format!("\n{indent}"));
    for (mut key, _) in section.iter_mut() {
        key.leaf_decor_mut().set_prefix(indent);
    }
    section
}

/// Adds to a list that is not empty. A comment beside its last item stays beside that.
fn push(list: &mut Array, item: &Item<'_>) -> Option<()> {
    let trailing = text_of(Some(list.trailing())).to_owned();
    let last = list.iter_mut().last()?.decor_mut();
    let tail = take_suffix(last) + &trailing;
    let (gap, tail) = match tail.rfind('\n') {
        Some(end) => (
            format!("{}\n{}", &tail[..end], indentation(last)),
            &tail[end..],
        ),
        None => (gap_like(last), tail.as_str()),
    };
    list.push_formatted(toml::inline(item).decorated(gap, ""));
    list.set_trailing(tail);
    Some(())
}

fn text_of(raw: Option<&RawString>) -> &str {
    raw.and_then(RawString::as_str).unwrap_or_default()
}

fn take_suffix(decor: &mut Decor) -> String {
    let suffix = text_of(decor.suffix()).to_owned();
    decor.set_suffix("");
    suffix
}

fn indentation(decor: &Decor) -> &str {
    text_of(decor.prefix())
        .rsplit('\n')
        .next()
        .unwrap_or_default()
}

/// What follows a comma: a new line if the neighbour has one of its own, and else a space.
fn gap_like(neighbour: &Decor) -> String {
    if text_of(neighbour.prefix()).contains('\n') {
        format!("\n{}", indentation(neighbour))
    } else {
        " ".to_owned()
    }
}

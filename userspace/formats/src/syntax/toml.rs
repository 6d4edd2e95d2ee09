//! TOML text to a tree, and items to TOML text.

use toml_edit::{Document, DocumentMut, Item as TomlItem, Table, TableLike, Value as Toml};

use crate::error::{Fault, Span};
use crate::tree::item::{self, Item, Pair};
use crate::tree::node::{Entry, Node, Value};
use crate::value::number::{DecimalMark, Notation};
use crate::value::time::parse_time;

pub(crate) fn parse(text: &str) -> Result<Node, Fault> {
    let document = Document::parse(text).map_err(|error| {
        let span = error.span().unwrap_or_default();
        let fault = Fault::at(
            &span,
            format!("invalid TOML: {}", error.message().trim_end()),
        );
        match text.get(span) {
            Some(word) if parse_time(word).is_ok() => {
                fault.help(format!("a time with a unit needs quotes: \"{word}\""))
            }
            _ => fault,
        }
    })?;
    Ok(table(document.as_table(), &(0..0), text))
}

fn table(table: &Table, outer: &Span, text: &str) -> Node {
    let span = table.span().unwrap_or_else(|| outer.clone());
    entries(table, span, text)
}

fn entries(source: &dyn TableLike, span: Span, text: &str) -> Node {
    let entries = source.iter().map(|(key, item)| {
        let key_span = source.key(key).and_then(toml_edit::Key::span);
        let key_span = key_span.unwrap_or_else(|| span.clone());
        let node = match item {
            TomlItem::None => Node {
                span: key_span.clone(),
                value: Value::Null,
            },
            TomlItem::Value(inner) => value(inner, &key_span, text),
            TomlItem::Table(inner) => table(inner, &key_span, text),
            TomlItem::ArrayOfTables(tables) => {
                let items = tables.iter().map(|inner| table(inner, &key_span, text));
                Node::list(key_span.clone(), items.collect())
            }
        };
        Entry {
            key: key.into(),
            key_span,
            node,
        }
    });
    let entries = entries.collect();
    Node::table(span, entries)
}

fn value(source: &Toml, outer: &Span, text: &str) -> Node {
    let span = source.span().unwrap_or_else(|| outer.clone());
    match source {
        Toml::String(string) => Node::scalar(span, string.value()),
        Toml::Integer(integer) => Node::scalar(span, integer.value().to_string()),
        // As written: a float has already been rounded.
        Toml::Float(_) | Toml::Boolean(_) | Toml::Datetime(_) => {
            let written = text.get(span.clone()).unwrap_or_default().into();
            let value = Value::Scalar(written, Notation::Known(DecimalMark::Point));
            Node { span, value }
        }
        Toml::Array(array) => {
            let items = array.iter().map(|item| value(item, &span, text)).collect();
            Node::list(span, items)
        }
        Toml::InlineTable(inline) => entries(inline, span, text),
    }
}

/// `item` as a value on one line.
pub(crate) fn inline(item: &Item<'_>) -> Toml {
    match *item {
        Item::Flag(flag) => flag.into(),
        Item::Whole(number) => i64::from(number).into(),
        Item::Text(text) => text.into(),
        // A number that is parsed keeps every digit. One beyond TOML's range needs a string.
        Item::Time(time, unit) => unit
            .and_then(|unit| unit.number(time).parse().ok())
            .unwrap_or_else(|| time.to_string().into()),
        Item::List(ref items) => items.iter().map(inline).collect(),
        Item::Table(ref pairs) => item::written(pairs)
            .map(|pair| (pair.key, inline(&pair.item)))
            .collect(),
    }
}

/// `item` as the value of a key on a line of its own: a list of several has a line for each.
pub(crate) fn spread(item: &Item<'_>) -> Toml {
    let mut value = inline(item);
    if let Some(list) = value.as_array_mut().filter(|list| list.len() > 1) {
        for element in list.iter_mut() {
            element.decor_mut().set_prefix("\n  ");
        }
        list.set_trailing_comma(true);
        list.set_trailing("\n");
    }
    value
}

/// What stands under a heading, if `item` is a table.
pub(crate) fn section(item: &Item<'_>) -> Option<Table> {
    let Item::Table(pairs) = item else {
        return None;
    };
    Some(
        item::written(pairs)
            .map(|pair| (pair.key, spread(&pair.item)))
            .collect(),
    )
}

/// A whole file, with a heading for each table and for each item of the list under `headed`.
pub(crate) fn file(pairs: &[Pair<'_>], headed: &str) -> String {
    let mut document = DocumentMut::new();
    for Pair { key, item, .. } in item::written(pairs) {
        document[key] = if let Item::List(items) = item
            && *key == headed
        {
            TomlItem::ArrayOfTables(items.iter().filter_map(section).collect())
        } else {
            section(item).map_or_else(|| spread(item).into(), TomlItem::Table)
        };
    }
    document.to_string()
}

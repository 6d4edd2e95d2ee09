//! TOML text to a tree.

use toml_edit::{Document, Item, Table, TableLike};

use crate::error::{Fault, Span};
use crate::number::{DecimalMark, Notation};
use crate::tree::{Entry, Layout, Node, Value};

pub(crate) fn parse(text: &str) -> Result<Node, Fault> {
    let document = Document::parse(text).map_err(|error| {
        let span = error.span().unwrap_or_default();
        let fault = Fault::at(
            &span,
            format!("invalid TOML: {}", error.message().trim_end()),
        );
        match text.get(span) {
            Some(word) if crate::parse_time(word).is_ok() => {
                fault.help(format!("a time with a unit needs quotes: \"{word}\""))
            }
            _ => fault,
        }
    })?;
    Ok(table(document.as_table(), &(0..0), text))
}

fn table(table: &Table, outer: &Span, text: &str) -> Node {
    let span = table.span().unwrap_or_else(|| outer.clone());
    entries(table, span, Layout::Lines, text)
}

fn entries(source: &dyn TableLike, span: Span, layout: Layout, text: &str) -> Node {
    let entries = source.iter().map(|(key, item)| {
        let key_span = source.key(key).and_then(toml_edit::Key::span);
        let key_span = key_span.unwrap_or_else(|| span.clone());
        let node = match item {
            Item::None => Node {
                span: key_span.clone(),
                value: Value::Null,
            },
            Item::Value(inner) => value(inner, &key_span, text),
            Item::Table(inner) => table(inner, &key_span, text),
            Item::ArrayOfTables(tables) => {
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
    let layout = if source.is_dotted() {
        Layout::Derived
    } else {
        layout
    };
    Node::table(span, entries, layout)
}

fn value(source: &toml_edit::Value, outer: &Span, text: &str) -> Node {
    use toml_edit::Value as Toml;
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
        Toml::InlineTable(inline) => entries(inline, span, Layout::Inline, text),
    }
}

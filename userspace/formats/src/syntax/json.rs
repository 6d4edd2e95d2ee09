//! JSON text to a tree. Comments and trailing commas are allowed, as people write them.

use jiter::{Jiter, Peek};
use jsonc_parser::ast::Value as Json;
use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};

use crate::error::{Fault, Span};
use crate::number::Notation;
use crate::tree::{Entry, Layout, Node, Value};

/// Programs write strict JSON, and much of it, so a faster parser has the first try. The lenient
/// one takes what people write, and words every error.
pub(crate) fn parse(text: &str) -> Result<Node, Fault> {
    strict(text).map_or_else(|| lenient(text), Ok)
}

fn strict(text: &str) -> Option<Node> {
    let mut json = Jiter::new(text.as_bytes());
    let first = json.peek().ok()?;
    let root = strict_node(&mut json, text, first, 0)?;
    json.finish().ok().map(|()| root)
}

fn strict_node(json: &mut Jiter<'_>, text: &str, peek: Peek, depth: usize) -> Option<Node> {
    const MAX_DEPTH: usize = 64;
    let start = json.current_index();
    let scalar = |text: &str| Value::Scalar(text.into(), Notation::PointFirst);
    let value = match peek {
        Peek::Array | Peek::Object if depth == MAX_DEPTH => return None,
        Peek::Array => {
            let (mut items, mut next) = (Vec::new(), json.known_array().ok()?);
            while let Some(peek) = next {
                items.push(strict_node(json, text, peek, depth + 1)?);
                next = json.array_step().ok()?;
            }
            Value::List(items)
        }
        Peek::Object => {
            let (mut entries, mut next) = (Vec::with_capacity(8), json.known_object().ok()?);
            while let Some(key) = next {
                // A key with escapes is a copy, which does not tell where it was written.
                let at = key.as_ptr().addr().checked_sub(text.as_ptr().addr());
                let at = at.filter(|&at| at > 0 && at < text.len())?;
                let (key_span, key) = (at - 1..at + key.len() + 1, key.into());
                let peek = json.peek().ok()?;
                let node = strict_node(json, text, peek, depth + 1)?;
                entries.push(Entry {
                    key,
                    key_span,
                    node,
                });
                next = json.next_key().ok()?;
            }
            Value::Table(entries, Layout::Json)
        }
        Peek::String => scalar(json.known_str().ok()?),
        Peek::Null => json.known_null().ok().map(|()| Value::Null)?,
        _ => {
            json.known_skip(peek).ok()?;
            scalar(text.get(start..json.current_index())?)
        }
    };
    let span = start..json.current_index();
    Some(Node { span, value })
}

fn lenient(text: &str) -> Result<Node, Fault> {
    let options = ParseOptions {
        allow_missing_commas: false,
        allow_loose_object_property_names: false,
        allow_hexadecimal_numbers: false,
        ..ParseOptions::default()
    };
    let parsed = parse_to_ast(text, &CollectOptions::default(), &options).map_err(|error| {
        let span = error.range().start..error.range().end;
        Fault::at(&span, format!("invalid JSON: {}", error.kind()))
    })?;
    let root = parsed.value.map(node);
    root.ok_or_else(|| Fault::at(&(0..0), "invalid JSON: there is no value"))
}

fn span_of(item: &impl Ranged) -> Span {
    item.start()..item.end()
}

fn node(source: Json<'_>) -> Node {
    let span = span_of(&source);
    match source {
        Json::NullKeyword(_) => Node {
            span,
            value: Value::Null,
        },
        Json::StringLit(string) => Node::scalar(span, string.value),
        Json::NumberLit(number) => Node::scalar(span, number.value),
        Json::BooleanLit(flag) => Node::scalar(span, flag.value.to_string()),
        Json::Array(array) => Node::list(span, array.elements.into_iter().map(node).collect()),
        Json::Object(object) => {
            let entries = object.properties.into_iter().map(|property| Entry {
                key_span: span_of(&property.name),
                key: property.name.into_string().into(),
                node: node(property.value),
            });
            Node::table(span, entries.collect(), Layout::Json)
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_parsers_give_the_same_tree() {
        let text =
            r#" { "a" : [1, -2.50e3 ,true,null, "é\n\u00e9", []], "": {"b":{} }, "ü":false } "#;
        let (strict, lenient) = (super::strict(text).unwrap(), super::lenient(text).unwrap());
        assert_eq!(format!("{strict:?}"), format!("{lenient:?}"));
    }
}

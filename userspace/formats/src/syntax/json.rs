//! JSON text to a tree, and items to JSON text. Comments and trailing commas are allowed, as people
//! write them.

use jiter::{Jiter, JiterError, JiterErrorType, JiterResult, JsonErrorType, Peek};
use serde::ser::{Error, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::error::{Fault, Span};
use crate::tree::item::{self, Item};
use crate::tree::node::{Entry, Node, Value};
use crate::value::number::Notation;

/// Deeper than any system, and shallow enough for the stack.
const MAX_DEPTH: usize = 128;

pub(crate) fn parse(text: &str) -> Result<Node, Fault> {
    // Comments become spaces, so everything else keeps its place.
    let mut strict = text.to_owned();
    let stripped = json_strip_comments::strip(&mut strict);
    // Stripping fails at a slash that starts no comment, and the parser then says where that is.
    let text = stripped.map_or(text, |()| &strict);
    let mut json = Jiter::new(text.as_bytes());
    let root = json
        .peek()
        .and_then(|first| node(&mut json, text, first, 0));
    let root = root.and_then(|root| json.finish().map(|()| root));
    root.map_err(|JiterError { error_type, index }| {
        Fault::at(&(index..index), format!("invalid JSON: {error_type}"))
    })
}

fn node(json: &mut Jiter<'_>, text: &str, peek: Peek, depth: usize) -> JiterResult<Node> {
    let start = json.current_index();
    let scalar = |text: &str| Value::Scalar(text.into(), Notation::PointFirst);
    let value = match peek {
        Peek::Array | Peek::Object if depth == MAX_DEPTH => {
            return Err(JiterError {
                error_type: JiterErrorType::JsonError(JsonErrorType::RecursionLimitExceeded),
                index: start,
            });
        }
        Peek::Array => {
            let (mut items, mut next) = (Vec::new(), json.known_array()?);
            while let Some(peek) = next {
                items.push(node(json, text, peek, depth + 1)?);
                next = json.array_step()?;
            }
            Value::List(items)
        }
        Peek::Object => {
            let (mut entries, mut end) = (Vec::with_capacity(8), start);
            let mut next = json.known_object()?;
            while let Some(key) = next {
                let key = key.into();
                let key_span = quoted_within(text, end..json.current_index());
                let peek = json.peek()?;
                let node = node(json, text, peek, depth + 1)?;
                end = node.span.end;
                entries.push(Entry {
                    key,
                    key_span,
                    node,
                });
                next = json.next_key()?;
            }
            Value::Table(entries)
        }
        Peek::String => scalar(json.known_str()?),
        Peek::Null => json.known_null().map(|()| Value::Null)?,
        // A number is kept as it is written, since a float would round it.
        _ => {
            json.known_skip(peek)?;
            scalar(&text[start..json.current_index()])
        }
    };
    let span = start..json.current_index();
    Ok(Node { span, value })
}

/// The one string in `around`, with its quotes. The parser does not tell where a key is.
fn quoted_within(text: &str, around: Span) -> Span {
    let bytes = &text.as_bytes()[around.clone()];
    let first = bytes.iter().position(|&byte| byte == b'"').unwrap_or(0);
    let last = bytes.iter().rposition(|&byte| byte == b'"').unwrap_or(0);
    around.start + first..around.start + last + 1
}

impl Serialize for Item<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Flag(flag) => out.serialize_bool(flag),
            Self::Whole(number) => out.serialize_u32(number),
            Self::Text(text) => out.serialize_str(text),
            Self::Time(time, None) => out.collect_str(&time),
            Self::Time(time, Some(unit)) if time.as_ns() % unit.nanoseconds() == 0 => {
                out.serialize_u64(time.as_ns() / unit.nanoseconds())
            }
            // A float would lose digits.
            Self::Time(time, Some(unit)) => RawValue::from_string(unit.number(time))
                .map_err(S::Error::custom)?
                .serialize(out),
            Self::List(ref items) => out.collect_seq(items),
            Self::Table(ref pairs) => {
                out.collect_map(item::written(pairs).map(|pair| (pair.key, &pair.item)))
            }
        }
    }
}

const ALWAYS_JSON: &str = "an item's keys are strings, and its numbers are decimal";

/// `item` on one line, with no line end.
pub(crate) fn line(item: &Item<'_>) -> String {
    serde_json::to_string(item).expect(ALWAYS_JSON)
}

/// `item` as a whole file, with a line for each value.
pub(crate) fn file(item: &Item<'_>) -> String {
    serde_json::to_string_pretty(item).expect(ALWAYS_JSON) + "\n"
}

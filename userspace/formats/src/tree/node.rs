//! The one shape that every format is parsed into: values that know where they were written.

use compact_str::CompactString;
use unicode_normalization::UnicodeNormalization;

use crate::error::{Fault, Span, clip, nearest};
use crate::value::number::{Decimal, Notation, NumberError};
use crate::value::word::{canonical, trimmed};

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) span: Span,
    pub(crate) value: Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    /// JSON's `null`, which counts as absent.
    Null,
    /// A string, number or truth value, as text: the key decides what it must be.
    Scalar(CompactString, Notation),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) key: CompactString,
    pub(crate) key_span: Span,
    pub(crate) node: Node,
}

impl Entry {
    /// An entry whose key is implied by where its value stands.
    pub(crate) fn implied(key: &str, node: Node) -> Self {
        Self {
            key: key.into(),
            key_span: node.span.clone(),
            node,
        }
    }
}

impl Node {
    pub(crate) fn scalar(span: Span, text: impl Into<CompactString>) -> Self {
        let value = Value::Scalar(text.into(), Notation::PointFirst);
        Self { span, value }
    }

    pub(crate) fn list(span: Span, items: Vec<Node>) -> Self {
        let value = Value::List(items);
        Self { span, value }
    }

    pub(crate) fn table(span: Span, entries: Vec<Entry>) -> Self {
        let value = Value::Table(entries);
        Self { span, value }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Scalar(text, _) => Some(text),
            Value::Null | Value::List(_) | Value::Table(_) => None,
        }
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    /// The entries of this table, or none.
    pub(crate) fn entries(&self) -> &[Entry] {
        match &self.value {
            Value::Table(entries) => entries,
            Value::Null | Value::Scalar(..) | Value::List(_) => &[],
        }
    }

    /// The value under `key`, if this is a table that has it.
    #[inline]
    pub(crate) fn get(&self, key: &str) -> Option<&Node> {
        let entries = self.entries();
        let is_plain = |key: &str| key.bytes().all(|c| c.is_ascii_lowercase() || c == b'_');
        let respelt = |entry: &&Entry| !is_plain(&entry.key) && canonical(&entry.key) == key;
        let exact = entries.iter().find(|entry| entry.key == key);
        (exact.or_else(|| entries.iter().find(respelt))).map(|entry| &entry.node)
    }

    /// The items of the list under `key`, or none.
    pub(crate) fn items_of(&self, key: &str) -> &[Node] {
        match self.get(key).map(|node| &node.value) {
            Some(Value::List(items)) => items,
            None | Some(Value::Null | Value::Scalar(..) | Value::Table(_)) => &[],
        }
    }

    /// This table's values, once it is known to hold each of `keys` at most once and no other.
    pub(crate) fn fields<'a>(
        &'a self,
        what: &'static str,
        keys: &[&'static str],
    ) -> Result<Fields<'a>, Fault> {
        let Value::Table(entries) = &self.value else {
            return Err(Fault::at(
                &self.span,
                format!("{what} must be a table of keys and values"),
            ));
        };
        let mut found: Vec<Field<'a>> = Vec::with_capacity(entries.len());
        for Entry {
            key,
            key_span,
            node,
        } in entries
        {
            let known = |spelling: &str| keys.iter().copied().find(|&known| known == spelling);
            let Some(key) = known(key).or_else(|| known(&canonical(key))) else {
                let cause = format!("unknown key `{}` in {what}", clip(key));
                let fault = Fault::at(key_span, cause);
                // A key that the table has already is not what was meant.
                return Err(match nearest(key, keys) {
                    Some(near) if self.get(near).is_some() => fault.list(keys),
                    _ => fault.suggest(key, keys.iter().copied()),
                });
            };
            if found.iter().any(|field| field.key == key) {
                return Err(Fault::at(
                    key_span,
                    format!("duplicate key `{key}` in {what}"),
                ));
            }
            found.push(Field { key, node });
        }
        found.retain(|field| !field.node.is_null());
        Ok(Fields {
            what,
            span: &self.span,
            found,
        })
    }
}

/// The values of a table whose keys are all known.
pub(crate) struct Fields<'a> {
    what: &'static str,
    span: &'a Span,
    found: Vec<Field<'a>>,
}

impl<'a> Fields<'a> {
    #[inline]
    pub(crate) fn get(&self, key: &str) -> Option<Field<'a>> {
        self.found.iter().copied().find(|field| field.key == key)
    }

    #[inline]
    pub(crate) fn required(&self, key: &str) -> Result<Field<'a>, Fault> {
        self.get(key)
            .ok_or_else(|| Fault::at(self.span, format!("{} needs `{key}`", self.what)))
    }

    #[inline]
    pub(crate) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Field<'a>) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        self.get(key).map(read).transpose()
    }

    /// Each item of the list under `key`, as read by `read`. An absent list is empty.
    #[inline]
    pub(crate) fn each<T>(
        &self,
        key: &str,
        mut read: impl FnMut(&'a Node) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Fault> {
        let items = self.optional(key, Field::items)?.unwrap_or_default();
        let mut all = Vec::with_capacity(items.len());
        for item in items {
            all.push(read(item)?);
        }
        Ok(all)
    }
}

/// A value, and the key to blame when it is not what the key needs.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub(crate) key: &'a str,
    pub(crate) node: &'a Node,
}

impl<'a> Field<'a> {
    /// A fault that reads "`key` value `complaint`".
    pub(crate) fn fault(self, complaint: impl std::fmt::Display) -> Fault {
        let subject = match &self.node.value {
            Value::Scalar(text, _) => format!("{} `{}`", self.key, clip(text.trim())),
            Value::Null | Value::List(_) | Value::Table(_) => format!("`{}`", self.key),
        };
        Fault::at(&self.node.span, format!("{subject} {complaint}"))
    }

    pub(crate) fn number_fault(self, error: NumberError) -> Fault {
        match error {
            NumberError::Ambiguous | NumberError::OtherMark => self.fault(error).help(
                "write it without thousands separators and with a decimal point; \
                 for a CSV or TSV table, --decimal-mark says which mark it uses",
            ),
            NumberError::Malformed
            | NumberError::Negative
            | NumberError::Fraction
            | NumberError::TooLarge
            | NumberError::TooLong => self.fault(error),
        }
    }

    #[inline]
    pub(crate) fn scalar(self) -> Result<(&'a str, Notation), Fault> {
        match &self.node.value {
            Value::Scalar(text, notation) => Ok((trimmed(text), *notation)),
            Value::Null | Value::List(_) | Value::Table(_) => {
                Err(self.fault("must be a single value"))
            }
        }
    }

    pub(crate) fn items(self) -> Result<&'a [Node], Fault> {
        match &self.node.value {
            Value::List(items) => Ok(items),
            Value::Null | Value::Scalar(..) | Value::Table(_) => Err(self.fault("must be a list")),
        }
    }

    /// A name in composed form, so that names which look the same are the same.
    pub(crate) fn name(self) -> Result<String, Fault> {
        let text = self.scalar()?.0;
        Ok(if text.is_ascii() {
            text.to_owned()
        } else {
            text.nfc().collect()
        })
    }

    pub(crate) fn whole<T: TryFrom<u64>>(self) -> Result<T, Fault> {
        let (text, notation) = self.scalar()?;
        (text.parse::<u64>())
            .or_else(|_| Decimal::parse(text, notation)?.times(1))
            .and_then(|number| T::try_from(number).map_err(|_| NumberError::TooLarge))
            .map_err(|error| self.number_fault(error))
    }

    pub(crate) fn flag(self) -> Result<bool, Fault> {
        match self.scalar()?.0.to_lowercase().as_str() {
            "true" | "yes" | "y" | "x" | "1" => Ok(true),
            "false" | "no" | "n" | "0" => Ok(false),
            _ => Err(self.fault("must be true or false")),
        }
    }
}

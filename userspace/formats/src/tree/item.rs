//! Values to be written, in any syntax.

use frap_model::Duration;

use crate::value::time::TimeUnit;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Item<'a> {
    Flag(bool),
    Whole(u32),
    Text(&'a str),
    /// A bare number in the unit, or else a string with a unit of its own.
    Time(Duration, Option<TimeUnit>),
    List(Vec<Self>),
    Table(Vec<Pair<'a>>),
}

/// A key of a table, with its value.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Pair<'a> {
    pub(crate) key: &'static str,
    pub(crate) item: Item<'a>,
    /// Leaving the key out says the same. So it is written only in place of another value.
    pub(crate) is_default: bool,
}

impl<'a> Item<'a> {
    pub(crate) fn list<T>(all: &'a [T], item: impl Fn(&'a T) -> Self) -> Self {
        Self::List(all.iter().map(item).collect())
    }
}

impl<'a> Pair<'a> {
    pub(crate) fn new(key: &'static str, item: Item<'a>) -> Self {
        let is_default = false;
        Self {
            key,
            item,
            is_default,
        }
    }

    pub(crate) fn default_if(self, is_default: bool) -> Self {
        Self { is_default, ..self }
    }
}

/// The pairs of a table that a new file has.
pub(crate) fn written<'a, 'b>(pairs: &'b [Pair<'a>]) -> impl Iterator<Item = &'b Pair<'a>> {
    pairs.iter().filter(|pair| !pair.is_default)
}

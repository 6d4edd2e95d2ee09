//! What was rounded or set aside while a file was read.
//!
//! A note is only for what changes no bound, can only raise one, or was asked for. Whatever else
//! cannot be read is refused.

use std::fmt::{self, Display};

use crate::error::{clip, printable};

/// One line about something that was assumed, rounded, set aside or ignored. Show it to the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    topic: &'static str,
    text: String,
}

impl Note {
    pub(crate) fn new(topic: &'static str, text: impl Display) -> Self {
        let text = printable(&text.to_string());
        Self { topic, text }
    }

    /// A few words that all notes of this kind share, so that a batch can show each kind once.
    pub fn topic(&self) -> &'static str {
        self.topic
    }
}

impl Display for Note {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

/// The first few of `items` and the number of the rest, or `None` if there is none.
pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> Option<String> {
    const SHOWN: usize = 8;
    let mut items = items.into_iter();
    let shown: Vec<String> = (items.by_ref().take(SHOWN).map(|item| item.to_string())).collect();
    match items.count() {
        _ if shown.is_empty() => None,
        0 => Some(shown.join(", ")),
        more => Some(format!("{} and {more} more", shown.join(", "))),
    }
}

/// A name from a file, as a message quotes it.
pub(crate) fn quoted(name: &str) -> String {
    format!("`{}`", clip(name))
}

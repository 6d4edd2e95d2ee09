//! Changes to parts of a text, which leave every other byte as it was.

use std::fmt::Display;

use crate::error::Span;

/// Replacements of parts of a text that do not overlap.
#[derive(Default)]
pub(crate) struct Edits(Vec<(Span, String)>);

impl Edits {
    pub(crate) fn replace(&mut self, span: Span, text: impl Display) {
        self.0.push((span, text.to_string()));
    }

    /// Insertions at one place keep their order.
    pub(crate) fn insert(&mut self, at: usize, text: impl Display) {
        self.replace(at..at, text);
    }

    pub(crate) fn apply(mut self, text: &str) -> String {
        self.0.sort_by_key(|(span, _)| (span.start, span.end));
        let (mut edited, mut done) = (String::new(), 0);
        for (span, replacement) in &self.0 {
            edited.extend([text.get(done..span.start).unwrap_or_default(), replacement]);
            done = span.end;
        }
        edited + text.get(done..).unwrap_or_default()
    }
}

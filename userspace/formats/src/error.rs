//! Errors that name the file, the line and the cause.

use std::fmt::{self, Display};
use std::ops::Range;

use miette::{
    Diagnostic, LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents,
};

/// Byte offsets in the text of one system.
pub(crate) type Span = Range<usize>;

/// The character that lines are counted by. Spreadsheets for the Macintosh save no line feeds.
pub(crate) fn line_end(text: &str) -> char {
    if text.contains('\n') { '\n' } else { '\r' }
}

/// Characters shown on either side of a fault; a line of JSON can hold a whole system.
const CONTEXT: usize = 50;

/// A fault in some text, before it is known which file the text came from.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    span: Option<Span>,
    cause: String,
    help: Option<String>,
}

impl Fault {
    pub(crate) fn at(span: &Span, cause: impl Display) -> Self {
        Self {
            span: Some(span.clone()),
            ..Self::anywhere(cause)
        }
    }

    pub(crate) fn anywhere(cause: impl Display) -> Self {
        Self {
            span: None,
            cause: cause.to_string(),
            help: None,
        }
    }

    /// Refuses a size before any work is spent on it.
    pub(crate) fn at_most(span: &Span, count: usize, limit: usize, what: &str) -> Result<(), Self> {
        let cause = || format!("the number of {what} goes beyond the limit of {limit}");
        (count <= limit)
            .then_some(())
            .ok_or_else(|| Self::at(span, cause()))
    }

    pub(crate) fn help(mut self, help: impl Display) -> Self {
        self.help = Some(help.to_string());
        self
    }

    /// Suggests the nearest of `known` to a word that is none of them, or else lists them.
    pub(crate) fn suggest<'a>(self, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        match nearest(word, &known) {
            Some(near) => self.help(format!("did you mean `{near}`?")),
            None => self.list(&known),
        }
    }

    /// Lists the words that are `known`, unless they are too many.
    pub(crate) fn list(self, known: &[&str]) -> Self {
        const LISTED: usize = 20;
        match known.len() {
            1..=LISTED => self.help(format!("expected one of `{}`", known.join("`, `"))),
            _ => self,
        }
    }

    /// The error for a fault in `text`, which starts on line `first_line` of `file`.
    pub(crate) fn locate(self, file: &str, text: &str, first_line: usize) -> Error {
        Error {
            place: (self.span.as_ref()).map(|span| Box::new(Place::of(span, text, first_line))),
            ..self.about(file)
        }
    }

    /// The error for a fault in `file` as a whole.
    pub(crate) fn about(self, file: &str) -> Error {
        Error {
            file: file.to_owned(),
            place: None,
            cause: printable(&self.cause),
            help: (self.help.as_deref())
                .map(|help| help.lines().map(printable).collect::<Vec<_>>().join("\n")),
        }
    }
}

/// The one of `known` that `word` is most likely a misspelling of.
pub(crate) fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    // These are spelt like `wcet`, but a bound made from them would be too low.
    const OTHER_TIMES: [&str; 4] = ["bcet", "acet", "bcrt", "wcrt"];
    let word = clip(word).to_lowercase();
    if OTHER_TIMES.contains(&word.as_str()) {
        return None;
    }
    frap_model::spelling::nearest(&word, known)
}

/// The start of `text`, short enough to quote.
pub(crate) fn clip(text: &str) -> String {
    match text.char_indices().nth(CONTEXT) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// A file's control characters must not reach the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(['\t', '\n'], " ")
        .replace(char::is_control, "�")
}

#[derive(Clone, Debug)]
struct Place {
    line: usize,
    column: usize,
    excerpt: String,
    marked: Span,
}

impl Place {
    fn of(span: &Span, text: &str, first_line: usize) -> Self {
        let boundary = |at: usize| (0..=at.min(text.len())).rfind(|&i| text.is_char_boundary(i));
        let start = boundary(span.start).unwrap_or(0);
        let line_start = text[..start].rfind(line_end(text)).map_or(0, |at| at + 1);
        let last = text[start..]
            .find(['\r', '\n'])
            .map_or(text.len(), |at| start + at);
        let end = boundary(span.end).unwrap_or(0).clamp(start, last);

        let before = &text[line_start..start];
        let lead = printable(&match before.char_indices().nth_back(CONTEXT) {
            Some((cut, _)) => format!("…{}", &before[cut..]),
            None => before.to_owned(),
        });
        let marked = printable(&clip(&text[start..end]));
        let rest = printable(&clip(&text[end..last]));
        Self {
            line: first_line + text[..start].matches(line_end(text)).count(),
            column: before.chars().count() + 1,
            marked: lead.len()..lead.len() + marked.len(),
            excerpt: format!("{lead}{marked}{rest}\n"),
        }
    }
}

impl SourceCode for Place {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let whole = (0..self.excerpt.len()).into();
        let (line, column) = (self.line - 1, self.column - 1);
        let contents = MietteSpanContents::new(self.excerpt.as_bytes(), whole, line, column, 1);
        Ok(Box::new(contents))
    }
}

/// Why a file cannot be used. It displays as `file:line:column: cause`.
#[derive(Clone, Debug)]
pub struct Error {
    file: String,
    place: Option<Box<Place>>,
    cause: String,
    help: Option<String>,
}

impl Error {
    /// The line of the fault, from 1, unless the fault is in the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.place.as_ref().map(|place| place.line)
    }

    /// What is wrong.
    pub fn reason(&self) -> &str {
        &self.cause
    }

    /// What to do about it.
    pub fn advice(&self) -> Option<&str> {
        self.help.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, cause, .. } = self;
        match &self.place {
            Some(place) => write!(out, "{file}:{}:{}: {cause}", place.line, place.column),
            None => write!(out, "{file}: {cause}"),
        }
    }
}

impl std::error::Error for Error {}

impl Diagnostic for Error {
    fn help<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.place.as_deref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let label = LabeledSpan::underline(self.place.as_ref()?.marked.clone());
        Some(Box::new(std::iter::once(label)))
    }
}

//! A file as text, and the systems in it.

use std::path::Path;

use crate::error::{Error, Fault, Span, line_end};
use crate::file::bytes::{self, MAX_SYSTEM_BYTES, too_large};
use crate::file::foreign;
use crate::file::text::Text;
use crate::format::Format;
use crate::import::{self, Converted, amalthea, markdown, schedcat, workbook};
use crate::note::Note;
use crate::options::{OpenOptions, ReadOptions};
use crate::reading::Reading;

/// A file's text: one system, or a batch of them.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    format: Format,
    pub(crate) text: Text,
    pub(crate) options: OpenOptions,
    /// Where each system of a batch is, and its first line.
    batch: Option<Vec<(Span, usize)>>,
    origin: Origin,
    notes: Vec<Note>,
}

/// How the text relates to the user's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    /// It is the whole file.
    File,
    /// It is some lines of a longer batch.
    Piece,
    /// It has a line for each row of a sheet, or for each line of a Markdown file.
    Sheet,
    /// It was made from a model, whose lines are not its own.
    Model,
}

impl Source {
    /// Reads the file at `path`, the Amalthea model in that folder, or standard input for `-`.
    /// [`Pieces`](crate::Pieces) reads a batch without holding all of it.
    pub fn open(path: &Path, options: &OpenOptions) -> Result<Self, Error> {
        let name = bytes::name_of(path);
        if path != Path::new("-") && path.is_dir() {
            let model = amalthea::convert_folder(path, options)?;
            return Ok(Self::converted(model, Origin::Model, options));
        }
        let bytes = bytes::read(path).map_err(|fault| fault.about(&name))?;
        Self::from_bytes(&name, bytes, options)
    }

    /// Decodes a file's bytes. The extension of `name` gives the format, or else the text does.
    ///
    /// A workbook or Markdown is converted to a task table, and an Amalthea model to TOML.
    pub fn from_bytes(
        name: &str,
        bytes: impl AsRef<[u8]>,
        options: &OpenOptions,
    ) -> Result<Self, Error> {
        let bytes = bytes.as_ref();
        if bytes::is_container(bytes) {
            let sheet =
                workbook::convert(name, bytes, options).map_err(|fault| fault.about(name))?;
            return Ok(Self::converted(sheet, Origin::Sheet, options));
        }
        let text = Text::decode(bytes, name, 1)?;
        if text.content.trim().is_empty() {
            return Err(Fault::anywhere("the file is empty").about(name));
        }
        if amalthea::is_model(name, &text.content) {
            let model = amalthea::convert(name, &[(name.to_owned(), text)], options)?;
            return Ok(Self::converted(model, Origin::Model, options));
        }
        if markdown::is_markdown(name, &text.content) {
            let table = markdown::convert(name, &text.content, options)?;
            return Ok(Self::converted(table, Origin::Sheet, options));
        }
        let format = Format::of(name, &text.content);
        let source = Self::of_text(name, format, text, (Origin::File, 1), options)?;
        if source.count() == 0 {
            return Err(Fault::anywhere("the file holds no system").about(name));
        }
        Ok(source)
    }

    /// The lines of a batch that start at `first_line`. They may hold no system.
    pub(crate) fn piece(
        name: &str,
        text: Text,
        first_line: usize,
        options: &OpenOptions,
    ) -> Result<Self, Error> {
        Self::of_text(
            name,
            Format::JsonLines,
            text,
            (Origin::Piece, first_line),
            options,
        )
    }

    fn of_text(
        name: &str,
        format: Format,
        text: Text,
        (origin, first_line): (Origin, usize),
        options: &OpenOptions,
    ) -> Result<Self, Error> {
        let spans = match format {
            Format::JsonLines => Some(lines(&text.content)),
            Format::SchedCat => schedcat::task_sets(&text.content).map_err(|fault| {
                (foreign::refusal(&text.content).unwrap_or(fault)).locate(name, &text.content, 1)
            })?,
            Format::Toml | Format::Json | Format::Sheet => None,
        };
        let notes = [
            import::unused_options(options, false, false, format == Format::SchedCat),
            (format == Format::SchedCat && spans.is_some()).then(schedcat::test_point_note),
        ];
        Ok(Self {
            name: name.to_owned(),
            format,
            batch: spans.map(|spans| with_line_numbers(&text.content, spans, first_line)),
            notes: notes.into_iter().flatten().collect(),
            text,
            options: in_effect(options, format == Format::SchedCat),
            origin,
        })
    }

    fn converted(mut converted: Converted, origin: Origin, options: &OpenOptions) -> Self {
        let is_model = origin == Origin::Model;
        (converted.notes).extend(import::unused_options(
            options, !is_model, is_model, is_model,
        ));
        Self {
            name: converted.name,
            format: converted.format,
            text: Text::plain(converted.text),
            options: in_effect(options, is_model),
            batch: None,
            origin,
            notes: converted.notes,
        }
    }

    /// What was assumed, set aside or ignored in the file as a whole. Each [`Reading`] has more.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// Whether the file holds more than one system, in this piece of it or in others.
    pub fn has_several(&self) -> bool {
        self.count() > 1 || self.origin == Origin::Piece
    }

    /// Whether the text was made from a file in another format.
    pub(crate) fn is_converted(&self) -> bool {
        matches!(self.origin, Origin::Sheet | Origin::Model)
    }

    /// The file's name, as errors give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The file's format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Whether the file is a list of systems, however long: JSON Lines or a SchedCAT test point.
    pub(crate) fn is_batch(&self) -> bool {
        self.batch.is_some()
    }

    /// How many systems the file holds; at least one.
    pub fn count(&self) -> usize {
        self.batch.as_ref().map_or(1, Vec::len)
    }

    /// The text of the system at `index`, and the line on which it starts.
    fn part(&self, index: usize) -> (&str, usize) {
        match &self.batch {
            Some(parts) => (&self.text.content[parts[index].0.clone()], parts[index].1),
            None => (&self.text.content, 1),
        }
    }

    /// The line on which the system at `index` starts.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`count`](Self::count).
    pub fn line_of(&self, index: usize) -> usize {
        self.part(index).1
    }

    /// Reads and checks the system at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`count`](Self::count).
    pub fn reading_at(&self, index: usize, options: &ReadOptions) -> Result<Reading, Error> {
        let (text, line) = self.part(index);
        let read = match text.len() {
            ..=MAX_SYSTEM_BYTES => Reading::parse(text, self.format, options, &self.options),
            _ => Err(too_large("the system's text", MAX_SYSTEM_BYTES as u64)),
        };
        read.map_err(|fault| self.locate_in(foreign::refusal(text).unwrap_or(fault), text, line))
    }

    /// Reads and checks the file's only system.
    pub fn reading(&self, options: &ReadOptions) -> Result<Reading, Error> {
        match self.count() {
            1 => self.reading_at(0, options),
            count => Err(Fault::anywhere(format!(
                "the file holds {count} systems, and one is needed"
            ))
            .help("copy one into a file of its own")
            .about(&self.name)),
        }
    }

    pub(crate) fn locate(&self, fault: Fault) -> Error {
        self.locate_in(fault, &self.text.content, 1)
    }

    fn locate_in(&self, fault: Fault, text: &str, first_line: usize) -> Error {
        match self.origin {
            Origin::Model => fault.about(&self.name),
            Origin::File | Origin::Piece | Origin::Sheet => {
                fault.locate(&self.name, text, first_line)
            }
        }
    }
}

/// The sections must not be taken out again where the format's own reader has done so.
fn in_effect(options: &OpenOptions, defines_wcet: bool) -> OpenOptions {
    OpenOptions {
        wcet_includes_sections: options.wcet_includes_sections && !defines_wcet,
        ..options.clone()
    }
}

/// The lines that are neither blank nor comments, without the byte-order marks that joining files
/// leaves at their starts.
fn lines(text: &str) -> Vec<Span> {
    let mut start = 0;
    let spans = text.split_inclusive(line_end(text)).filter_map(|line| {
        start += line.len();
        let content = line.trim_start_matches('\u{feff}');
        let at = start - content.len();
        let is_comment = content.starts_with('#') || content.starts_with("//");
        (!content.trim().is_empty() && !is_comment).then(|| at..at + content.trim_end().len())
    });
    spans.collect()
}

fn with_line_numbers(text: &str, spans: Vec<Span>, first_line: usize) -> Vec<(Span, usize)> {
    let (mut line, mut counted, line_end) = (first_line, 0, line_end(text));
    let numbered = spans.into_iter().map(|span| {
        line += text[counted..span.start].matches(line_end).count();
        counted = span.start;
        (span, line)
    });
    numbered.collect()
}

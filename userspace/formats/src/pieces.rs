//! Reads a batch a piece at a time, so that memory does not grow with its size.

use std::io::{BufRead, Read};
use std::path::Path;

use crate::error::{Error, Fault};
use crate::file::bytes::{self, MAX_SYSTEM_BYTES, Stream, too_large, unreadable};
use crate::file::text::Text;
use crate::format::Format;
use crate::options::OpenOptions;
use crate::source::Source;

/// A piece ends with the line in which it reaches this size.
const PIECE_BYTES: u64 = 1 << 20;

/// A file as a series of [`Source`]s, each with at least one system and with the file's own line
/// numbers. Only JSON Lines in UTF-8 come in several pieces; any other file is one.
pub struct Pieces {
    /// The first piece, until it is given out.
    ahead: Option<Source>,
    rest: Option<Lines>,
}

/// The lines of a batch that have not been read yet.
struct Lines {
    name: String,
    options: OpenOptions,
    stream: Stream,
    next_line: usize,
}

impl Pieces {
    /// Like [`Source::open`], but a long batch is read only as its pieces are asked for.
    pub fn open(path: &Path, options: &OpenOptions) -> Result<Self, Error> {
        let whole = |source| Self {
            ahead: Some(source),
            rest: None,
        };
        if path.is_dir() {
            return Source::open(path, options).map(whole);
        }
        let name = bytes::name_of(path);
        let about = |fault: Fault| fault.about(&name);
        let mut stream = Stream::open(path).map_err(about)?;
        let mut start = Vec::new();
        stream.read_some(&mut start, PIECE_BYTES).map_err(about)?;
        // Zero bytes are UTF-16, in which the byte of a line end need not end a line.
        if start.len() as u64 == PIECE_BYTES && !start.contains(&0) && start.contains(&b'\n') {
            finish_line(&mut stream, &mut start).map_err(about)?;
            let text = Text::decode(&start, &name, 1)?;
            if Format::of(&name, &text.content) == Format::JsonLines {
                let next_line = 1 + text.content.matches('\n').count();
                let first = Source::piece(&name, text, 1, options)?;
                if first.count() > 1 {
                    let options = options.clone();
                    return Ok(Self {
                        ahead: Some(first),
                        rest: Some(Lines {
                            name,
                            options,
                            stream,
                            next_line,
                        }),
                    });
                }
            }
        }
        let bytes = stream.read_rest(start).map_err(about)?;
        Source::from_bytes(&name, bytes, options).map(whole)
    }
}

fn finish_line(stream: &mut Stream, bytes: &mut Vec<u8>) -> Result<(), Fault> {
    let limit = 2 * MAX_SYSTEM_BYTES as u64;
    let mut line = stream.reader.by_ref().take(limit);
    match line.read_until(b'\n', bytes).map_err(unreadable)? as u64 {
        read if read == limit => Err(too_large("a line", limit)),
        _ => Ok(()),
    }
}

impl Lines {
    fn next_piece(&mut self) -> Result<Option<Source>, Error> {
        loop {
            let mut bytes = Vec::with_capacity(2 * PIECE_BYTES as usize);
            let read = self.stream.read_some(&mut bytes, PIECE_BYTES);
            let read = read.and_then(|()| finish_line(&mut self.stream, &mut bytes));
            read.map_err(|fault| fault.about(&self.name))?;
            let text = Text::decode(&bytes, &self.name, self.next_line)?;
            if text.content.is_empty() {
                return Ok(None);
            }
            let first_line = self.next_line;
            self.next_line += text.content.matches('\n').count();
            let piece = Source::piece(&self.name, text, first_line, &self.options)?;
            if piece.count() > 0 {
                return Ok(Some(piece));
            }
        }
    }
}

impl Iterator for Pieces {
    type Item = Result<Source, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(piece) = self.ahead.take() {
            return Some(Ok(piece));
        }
        let piece = self.rest.as_mut()?.next_piece().transpose();
        if !matches!(piece, Some(Ok(_))) {
            self.rest = None;
        }
        piece
    }
}

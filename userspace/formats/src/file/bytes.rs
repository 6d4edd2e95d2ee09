//! A file's bytes, within the limits on their number.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::Fault;
use crate::format::Format;

/// The most of a file that is held in memory. A batch that is read in pieces may be larger.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// The largest text of one system.
pub(crate) const MAX_SYSTEM_BYTES: usize = 16 << 20;

/// The name that errors give to `path`, which is standard input if it is `-`.
pub(crate) fn name_of(path: &Path) -> String {
    match path.to_str() {
        Some("-") => "standard input".to_owned(),
        _ => path.display().to_string(),
    }
}

/// A file that is being read.
pub(crate) struct Stream {
    pub(crate) reader: io::BufReader<Box<dyn Read + Send>>,
    /// Zero if it is not known.
    size: u64,
    limit: u64,
}

impl Stream {
    pub(crate) fn open(path: &Path) -> Result<Self, Fault> {
        let (reader, size): (Box<dyn Read + Send>, _) = if path == Path::new("-") {
            (Box::new(io::stdin()), 0)
        } else {
            let file = File::open(path).map_err(unreadable)?;
            let size = file.metadata().map_err(unreadable)?.len();
            (Box::new(file), size)
        };
        let limit = match Format::of_path(path) {
            Some(Format::Toml | Format::Json | Format::Sheet) => 2 * MAX_SYSTEM_BYTES as u64,
            _ => MAX_FILE_BYTES,
        };
        Ok(Self {
            reader: io::BufReader::new(reader),
            size,
            limit,
        })
    }

    /// Adds at most `count` more bytes.
    pub(crate) fn read_some(&mut self, bytes: &mut Vec<u8>, count: u64) -> Result<(), Fault> {
        let read = self.reader.by_ref().take(count).read_to_end(bytes);
        read.map(drop).map_err(unreadable)
    }

    /// The whole file, of which `bytes` are the start.
    pub(crate) fn read_rest(mut self, mut bytes: Vec<u8>) -> Result<Vec<u8>, Fault> {
        if self.size <= self.limit {
            let room = (self.limit + 1).saturating_sub(bytes.len() as u64);
            self.read_some(&mut bytes, room)?;
        }
        if self.size.max(bytes.len() as u64) > self.limit {
            return Err(too_large("the file", self.limit));
        }
        Ok(bytes)
    }
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, Fault> {
    Stream::open(path)?.read_rest(Vec::new())
}

/// Whether a file starts as a ZIP archive or a compound document, as every workbook does.
pub(crate) fn is_container(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

pub(crate) fn unreadable(error: io::Error) -> Fault {
    Fault::anywhere(format!("cannot read: {error}"))
}

pub(crate) fn too_large(what: &str, limit: u64) -> Fault {
    Fault::anywhere(format!(
        "{what} is larger than the limit of {} MiB",
        limit >> 20
    ))
}

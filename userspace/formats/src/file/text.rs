//! From a file's bytes to text, and from edited text to what is saved.

use encoding_rs::{Encoding, UTF_8};

use super::foreign;
use crate::error::{Error, Fault};

/// A file's text without its byte-order mark. Its line ends are the file's own.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub(crate) content: String,
    had_mark: bool,
}

impl Text {
    /// Text that was made here, and never was a file.
    pub(crate) fn plain(content: String) -> Self {
        let had_mark = false;
        Self { content, had_mark }
    }

    /// Decodes UTF-8, or UTF-16 with a byte-order mark. The bytes start on `first_line` of `file`.
    ///
    /// Nothing else says which encoding it has, and a task table is too short for a guess to be safe.
    pub(crate) fn decode(bytes: &[u8], file: &str, first_line: usize) -> Result<Self, Error> {
        let (content, encoding, is_malformed) = UTF_8.decode(bytes);
        let fault = if content.contains('\0') {
            Fault::anywhere(
                "this is not a text file, or it is UTF-32, or UTF-16 without a byte-order mark: \
                 it holds zero bytes",
            )
        } else if is_malformed {
            let at = content.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
            Fault::at(&(at..at), format!("the text is not {}", encoding.name()))
        } else {
            return Ok(Self {
                content: content.into_owned(),
                had_mark: Encoding::for_bom(bytes).is_some(),
            });
        };
        let fault = fault.help("save it as UTF-8, which a spreadsheet calls \"CSV UTF-8\"");
        Err((foreign::packed(bytes).unwrap_or(fault)).locate(file, &content, first_line))
    }

    /// `edited` as UTF-8, with this file's line ends and byte-order mark.
    pub(crate) fn restyle(&self, edited: &str) -> String {
        let mark = if self.had_mark { "\u{feff}" } else { "" };
        if self.content.contains("\r\n") {
            mark.to_owned() + &edited.replace("\r\n", "\n").replace('\n', "\r\n")
        } else {
            mark.to_owned() + edited
        }
    }
}

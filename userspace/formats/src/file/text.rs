//! From a file's bytes to text, whichever way an editor or a spreadsheet saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::Fault;
use crate::foreign;
use crate::note::Note;

/// A file's text, with `\n` ending each line.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub(crate) content: String,
    /// Nothing in the file said so, but it is read as Windows-1252.
    pub(crate) guessed_code_page: bool,
    had_mark: bool,
    had_crlf: bool,
}

impl Text {
    /// Text that was made here, and never was a file.
    pub(crate) fn plain(content: String) -> Self {
        Self {
            content,
            guessed_code_page: false,
            had_mark: false,
            had_crlf: false,
        }
    }

    pub(crate) fn note(&self) -> Option<Note> {
        let text = "the text is not Unicode, so it is read as Windows-1252";
        self.guessed_code_page
            .then(|| Note::new("the encoding", text))
    }

    pub(crate) fn decode(bytes: Vec<u8>) -> Result<Self, Fault> {
        if let Some(fault) = foreign::packed(&bytes) {
            return Err(fault);
        }
        if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
            return Err(Fault::anywhere("UTF-32 is not supported").help("save the file as UTF-8"));
        }
        let marked = Encoding::for_bom(&bytes);
        let (encoding, skip) = marked.unwrap_or_else(|| (unmarked_encoding(&bytes), 0));
        let decoded = if encoding == UTF_8 && skip == 0 {
            String::from_utf8(bytes).ok()
        } else {
            let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]);
            text.map(String::from)
        };
        let mut content = decoded.ok_or_else(|| {
            Fault::anywhere(format!("the file starts as {} but is not", encoding.name()))
                .help("save the file again as UTF-8")
        })?;
        if content.contains('\0') {
            return Err(Fault::anywhere(
                "this is not a text file: it holds zero bytes",
            ));
        }
        let has_return = content.contains('\r');
        let had_crlf = has_return && content.contains("\r\n");
        if has_return {
            // Text-mode output on Windows can double the carriage return.
            content = (content.replace("\r\r\n", "\n").replace("\r\n", "\n")).replace('\r', "\n");
        }
        // Editors that do not know a mark add a second one, and DOS ends a file with Ctrl-Z.
        content.truncate(content.trim_end_matches('\x1a').len());
        content.drain(..content.len() - content.trim_start_matches('\u{feff}').len());
        Ok(Self {
            content,
            guessed_code_page: encoding == WINDOWS_1252,
            had_mark: marked.is_some(),
            had_crlf,
        })
    }

    /// `edited` as UTF-8, with this file's line ends and byte-order mark.
    pub(crate) fn restyle(&self, edited: &str) -> String {
        let mark = if self.had_mark { "\u{feff}" } else { "" };
        let line_end = if self.had_crlf { "\r\n" } else { "\n" };
        format!("{mark}{}", edited.replace('\n', line_end))
    }
}

/// Every format is mostly ASCII, so in UTF-16 every other byte is mostly zero.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(4096)];
    let zeros = |parity| {
        start
            .iter()
            .skip(parity)
            .step_by(2)
            .filter(|&&b| b == 0)
            .count()
    };
    if zeros(1) * 4 > start.len() {
        UTF_16LE
    } else if zeros(0) * 4 > start.len() {
        UTF_16BE
    } else if str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

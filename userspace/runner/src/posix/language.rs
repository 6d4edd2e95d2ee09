//! Finds code whose locks bypass the C library, so that the preloaded library cannot see them.

use super::executable::locate;
use std::ffi::OsStr;
use std::path::Path;

/// Each language, with bytes that its standard library leaves even in a stripped file.
const MARKS: [(&str, &[u8]); 2] = [("Rust", b"library/std/src/"), ("Go", b"\xff Go buildinf:")];

/// The first such language in any of these programs and libraries.
pub(super) fn language_in(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Option<String> {
    paths.into_iter().find_map(|path| {
        let bytes = std::fs::read(path).ok()?;
        let has =
            |mark| bytes.starts_with(b"\x7fELF") && memchr::memmem::find(&bytes, mark).is_some();
        let (language, _) = MARKS.into_iter().find(|(_, mark)| has(mark))?;
        Some(language.to_owned())
    })
}

/// That of the file which this command would run.
pub(crate) fn language_of(program: &OsStr) -> Option<String> {
    language_in(locate(program))
}

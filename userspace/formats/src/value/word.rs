//! Keys and headings, apart from how they are spelt.

use unicode_normalization::UnicodeNormalization;

/// A key without its spelling: `Spin Priority` and `spin-priority` are `spin_priority`.
pub(crate) fn canonical(key: &str) -> String {
    let separator = |c: char| c == '-' || c.is_whitespace();
    key.trim().to_lowercase().replace(separator, "_")
}

/// A word's letters and digits in lower case: `C_i`, `c i` and `Ci` are all `ci`.
pub(crate) fn letters(word: &str) -> String {
    let kept = word.nfkc().filter(|c| c.is_alphanumeric());
    kept.flat_map(char::to_lowercase).collect()
}

/// `text.trim()`, without decoding the characters of text that plainly needs none.
pub(crate) fn trimmed(text: &str) -> &str {
    let is_solid = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_solid(text.as_bytes().first()) && is_solid(text.as_bytes().last()) {
        text
    } else {
        text.trim()
    }
}

/// The runs of letters and digits in `text`, in lower case.
pub(crate) fn words(text: &str) -> Vec<String> {
    let runs = text.split(|c: char| !c.is_alphanumeric());
    runs.filter(|run| !run.is_empty()).map(letters).collect()
}

/// Whether `words` have one of the `phrases`, which are given by their [`letters`]. So
/// `non-preemptive` and `Nonpreemptive` are the same phrase.
pub(crate) fn mentions(words: &[String], phrases: &[&str]) -> bool {
    let mut runs = (1..=3).flat_map(|length| words.windows(length));
    runs.any(|run| phrases.contains(&run.concat().as_str()))
}

//! The formats of system files, and how to tell which one a file has.

use std::path::Path;

/// A format of system files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// `.toml`, and an Amalthea model once it is converted.
    Toml,
    /// `.json`, with the same keys.
    Json,
    /// `.jsonl` or `.ndjson`: one JSON system a line.
    JsonLines,
    /// `.csv` or `.tsv`, and a workbook's sheet once it is converted: one task a row.
    Sheet,
    /// `.xml`: SchedCAT's task sets.
    SchedCat,
}

impl Format {
    /// The format that a file's extension stands for, in any letter case.
    pub fn of_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "toml" => Some(Self::Toml),
            "json" => Some(Self::Json),
            "jsonl" | "ndjson" => Some(Self::JsonLines),
            "csv" | "tsv" => Some(Self::Sheet),
            "xml" => Some(Self::SchedCat),
            _ => None,
        }
    }

    /// The format of a file. JSON Lines are often saved as `.json`.
    pub(crate) fn of(name: &str, text: &str) -> Self {
        match (Self::of_path(Path::new(name)), Self::of_text(text)) {
            (Some(Self::Json), Self::JsonLines) => Self::JsonLines,
            (named, shown) => named.unwrap_or(shown),
        }
    }

    /// The format of text that has no telling name, such as standard input.
    fn of_text(text: &str) -> Self {
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let first = lines
            .find(|line| !line.starts_with('#'))
            .unwrap_or_default();
        let assigns = first.split_once('=').is_some_and(|(key, _)| key != "sep");
        if first.starts_with('<') {
            Self::SchedCat
        } else if first.starts_with('{') {
            let more = first.ends_with('}') && lines.next().is_some_and(|l| l.starts_with('{'));
            if more { Self::JsonLines } else { Self::Json }
        } else if first.starts_with('[') || assigns {
            Self::Toml
        } else {
            Self::Sheet
        }
    }
}

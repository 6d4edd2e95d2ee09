//! Colours for a terminal. Whoever prints the text removes them if there is none.

use std::fmt::Display;

use anstyle::{AnsiColor, Style};

fn styled(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

/// `text` in the colour of success.
pub fn good(text: impl Display) -> String {
    styled(AnsiColor::Green.on_default(), text)
}

/// `text` in the colour of failure.
pub fn bad(text: impl Display) -> String {
    styled(AnsiColor::Red.on_default().bold(), text)
}

/// `text` in bold.
pub fn strong(text: impl Display) -> String {
    styled(Style::new().bold(), text)
}

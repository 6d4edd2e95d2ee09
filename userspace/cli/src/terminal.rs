//! Standard output and standard error. Results go to the first, everything else to the second.
//!
//! Styles are removed when the stream is no terminal or `NO_COLOR` is set. A reader that has gone
//! away is no error: the command carries on, and its exit status is still its verdict.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use miette::{IntoDiagnostic, Result, WrapErr};
use serde::Serialize;

static READER_GONE: AtomicBool = AtomicBool::new(false);

/// Prints `text` and a newline on standard output.
pub fn print(text: impl Display) -> Result<()> {
    write_line(anstream::stdout().lock(), text.to_string())
}

/// Like [`print()`], for text without styles. Not looking for them saves much of a batch's time.
pub fn print_unstyled(text: String) -> Result<()> {
    write_line(std::io::stdout().lock(), text)
}

fn write_line(mut stdout: impl Write, mut line: String) -> Result<()> {
    line.push('\n');
    match stdout
        .write_all(line.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => {
            READER_GONE.store(true, Ordering::Relaxed);
            Ok(())
        }
        result => result
            .into_diagnostic()
            .wrap_err("cannot write to standard output"),
    }
}

/// Prints `value` as one line of JSON on standard output.
pub fn print_json(value: &impl Serialize) -> Result<()> {
    print(to_json(value)?)
}

/// Whether nobody reads standard output any more, so that endless output can stop.
pub fn reader_gone() -> bool {
    READER_GONE.load(Ordering::Relaxed)
}

/// Prints `text` and a newline on standard error.
pub fn note(text: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = anstream::stderr().write_all(format!("{text}\n").as_bytes());
}

/// A bar of `steps` steps on standard error, drawn only on a terminal and cleared when dropped.
pub fn progress(label: &str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} [{bar:30}] {pos}/{len}, {eta} left")
        .expect("the template is valid")
        .progress_chars("=> ");
    ProgressBar::new(steps)
        .with_style(style)
        .with_message(label.to_owned())
        .with_finish(ProgressFinish::AndClear)
}

/// Like [`progress`], for steps whose number is not known.
pub fn counter(label: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{pos} {msg}, {elapsed}");
    progress(label, 0).with_style(style.expect("the template is valid"))
}

/// Like [`progress`], for work of unknown length.
pub fn spinner(label: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {msg}, {elapsed}");
    let spinner = progress(label, 0).with_style(style.expect("the template is valid"));
    spinner.enable_steady_tick(Duration::from_millis(100));
    spinner
}

/// Prints each of `notes` on a line of its own, with the `place` that it is about.
pub fn notes_on(place: impl Display, notes: impl IntoIterator<Item = impl Display>) {
    for text in notes {
        note(format!("note: {place}: {text}"));
    }
}

/// `value` as one line of JSON.
pub fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).into_diagnostic()
}

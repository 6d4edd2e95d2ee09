//! Work on many systems, on all cores, with the results in order.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;

use frap_formats::{Note, Pieces, ReadOptions, Reading, Source};
use frap_report::{style, units};
use indicatif::ProgressBar;
use miette::{IntoDiagnostic, Report, Result, WrapErr};
use rayon::prelude::*;
use serde_json::json;

use crate::status::{self, Status};
use crate::{output, terminal};

/// Results wait in memory for at most this many others.
const CHUNK: u64 = 128;

/// Gives `take` the result of `work` for each index below `count`, until it breaks.
pub fn in_order<T: Send, B>(
    label: &str,
    count: u64,
    work: impl Fn(u64) -> T + Sync,
    take: impl FnMut(u64, T) -> ControlFlow<B>,
) -> Option<B> {
    advancing(&terminal::progress(label, count), count, work, take)
}

/// [`in_order`], on a bar that other work may advance too.
fn advancing<T: Send, B>(
    progress: &ProgressBar,
    count: u64,
    work: impl Fn(u64) -> T + Sync,
    mut take: impl FnMut(u64, T) -> ControlFlow<B>,
) -> Option<B> {
    let counted = |index| {
        let result = work(index);
        progress.inc(1);
        (index, result)
    };
    let chunks = (0..count).step_by(CHUNK as usize).try_for_each(|start| {
        let chunk = start..count.min(start.saturating_add(CHUNK));
        let results: Vec<_> = chunk.into_par_iter().map(counted).collect();
        progress.suspend(|| {
            results
                .into_iter()
                .try_for_each(|(index, result)| take(index, result))
        })
    });
    chunks.break_value()
}

/// What a command has to say about one system.
pub struct Answer {
    /// Whether the system is schedulable.
    pub passed: bool,
    /// What goes to standard output: in a batch, one line.
    pub text: String,
    /// What goes into the output file, if there is one.
    pub written: String,
}

/// A file of several systems, which is read as they are answered.
pub struct Batch {
    pub first: Source,
    pub rest: Pieces,
    pub options: ReadOptions,
}

impl Batch {
    /// Prints one line for each system, a bad one included, so that lines still match up.
    ///
    /// Returns the worst status. The `output` file is written unless that is an error.
    pub fn answer_each(
        self,
        json: bool,
        output: Option<&Path>,
        answer: impl Fn(&Reading) -> Result<Answer> + Sync,
    ) -> Result<Status> {
        let Some(path) = output else {
            return self.answer_into(json, &mut io::sink(), answer);
        };
        let mut answered = None;
        let written = output::write_with(path, |file| {
            match answered.insert(self.answer_into(json, file, answer)) {
                Ok(Status::PASSED | Status::FAILED) => Ok(()),
                _ => Err(io::Error::other("the batch is incomplete")),
            }
        });
        match answered.transpose()? {
            Some(Status::ERROR) => {
                let path = path.display();
                terminal::note(format!("{path} was not written, as a system was refused"));
                Ok(Status::ERROR)
            }
            status => written.map(|()| status.unwrap_or(Status::ERROR)),
        }
    }

    fn answer_into(
        self,
        json: bool,
        file: &mut dyn Write,
        answer: impl Fn(&Reading) -> Result<Answer> + Sync,
    ) -> Result<Status> {
        let (name, mut notes) = (
            self.first.name().to_owned(),
            Notes::after(self.first.notes()),
        );
        let (progress, mut worst) = (terminal::counter("systems"), Status::PASSED);
        for piece in std::iter::once(Ok(self.first)).chain(self.rest) {
            let piece = piece?;
            progress.suspend(|| notes.show_on_file(&piece));
            let work = |index| match piece.reading_at(index as usize, &self.options) {
                Ok(reading) => (answer(&reading), reading.notes),
                Err(error) => (Err(error.into()), Vec::new()),
            };
            let mut take = |index, (result, on_system): (Result<Answer>, Vec<Note>)| {
                let number = piece.line_of(index as usize);
                notes.show_on_system(&name, number, &on_system);
                let (status, line) = match result {
                    Ok(answer) => {
                        let written = file.write_all(answer.written.as_bytes());
                        written
                            .into_diagnostic()
                            .wrap_err("cannot write the output")?;
                        (Status::of(answer.passed), answer.text)
                    }
                    Err(error) => (Status::ERROR, refusal(&error, json)),
                };
                worst.0 = worst.0.max(status.0);
                if json {
                    terminal::print_unstyled(line)
                } else {
                    terminal::print(format!("line {number}: {line}"))
                }
            };
            let failure = advancing(&progress, piece.count() as u64, work, |index, result| {
                take(index, result).map_or_else(ControlFlow::Break, ControlFlow::Continue)
            });
            failure.map_or(Ok(()), Err)?;
        }
        drop(progress);
        notes.show_repeats(&name);
        Ok(worst)
    }
}

/// The notes on a batch. Each kind is shown once, and then counted.
struct Notes {
    on_file: Vec<Note>,
    repeats: BTreeMap<&'static str, u64>,
}

impl Notes {
    /// The notes `on_file` have been shown.
    fn after(on_file: &[Note]) -> Self {
        Self {
            on_file: on_file.to_vec(),
            repeats: BTreeMap::new(),
        }
    }

    fn show_on_file(&mut self, piece: &Source) {
        for note in piece.notes() {
            if !self.on_file.contains(note) {
                terminal::notes_on(piece.name(), [note]);
                self.on_file.push(note.clone());
            }
        }
    }

    fn show_on_system(&mut self, file: &str, line: usize, notes: &[Note]) {
        for note in notes {
            let repeats = self.repeats.entry(note.topic());
            repeats.and_modify(|count| *count += 1).or_insert_with(|| {
                terminal::notes_on(format!("{file}:{line}"), [note]);
                0
            });
        }
    }

    fn show_repeats(self, file: &str) {
        let repeated = self.repeats.into_iter().filter(|&(_, count)| count > 0);
        terminal::notes_on(
            file,
            repeated.map(|(topic, count)| {
                format!(
                    "the note on {topic} goes for {} too",
                    units::count(count as usize, "later system")
                )
            }),
        );
    }
}

fn refusal(error: &Report, json: bool) -> String {
    status::show(error);
    if json {
        json!({ "error": error.to_string() }).to_string()
    } else {
        style::bad("refused")
    }
}

//! Reading and writing system files, through the crate's public interface.

mod amalthea;
mod amalthea_constraints;
mod as_saved;
mod features;
mod headings;
mod markdown;
mod measured;
mod notes;
mod overheads;
mod pieces;
mod pipelines;
mod priorities;
mod processors;
mod refusals;
mod rewriting;
mod schedcat;
mod sections;
mod sheets;
mod surroundings;
mod times;
mod workbooks;

use std::path::Path;

use frap_formats::{Error, OpenOptions, ReadOptions, Source};
use frap_model::{SpinTable, System};

/// One system, with a name in each of three scripts.
const TOML: &str = r#"# A comment.
time_unit = "ms"
resources = [{ name = "bus", length = "20us" }, { name = "карта", length = 0.5 }]

[[tasks]]
name = "Größe"
cpu = 0
priority = 2
wcet = 1.5
period = 10
deadline = 8
requests = [{ resource = "bus", count = 2 }]

[[tasks]]
name = "制動"
cpu = 1
priority = 1
wcet = 0.25
period = 1200
requests = [{ resource = "bus" }, { resource = "карта", count = 3 }]
"#;

/// The system of [`TOML`].
const CSV: &str = "\
name,cpu,priority,wcet (ms),period (ms),deadline (ms),bus (20us),карта (0.5ms)
Größe,0,2,1.5,10,8,2,
制動,1,1,0.25,1200,,1,3
";

fn open_bytes(name: &str, bytes: impl Into<Vec<u8>>) -> Result<Source, Error> {
    Source::from_bytes(name, bytes.into(), &OpenOptions::default())
}

fn open_path(path: &Path) -> Result<Source, Error> {
    Source::open(path, &OpenOptions::default())
}

fn try_read(name: &str, bytes: impl Into<Vec<u8>>, options: ReadOptions) -> Result<System, Error> {
    Ok(open_bytes(name, bytes)?.reading(&options)?.system)
}

#[track_caller]
fn read(name: &str, bytes: impl Into<Vec<u8>>) -> System {
    match try_read(name, bytes, ReadOptions::default()) {
        Ok(system) => system,
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
fn refusal(name: &str, bytes: impl Into<Vec<u8>>) -> Error {
    try_read(name, bytes, ReadOptions::default()).expect_err("the file must be refused")
}

/// The system, and all the notes on it and its file, one a line.
fn try_open(
    name: &str,
    bytes: impl Into<Vec<u8>>,
    options: &OpenOptions,
) -> Result<(System, String), Error> {
    let source = Source::from_bytes(name, bytes.into(), options)?;
    let reading = source.reading(&ReadOptions::default())?;
    let notes = source.notes().iter().chain(&reading.notes);
    Ok((
        reading.system,
        notes.map(|note| format!("{note}\n")).collect(),
    ))
}

#[track_caller]
fn notes(name: &str, bytes: impl Into<Vec<u8>>) -> String {
    try_open(name, bytes, &OpenOptions::default()).unwrap().1
}

#[track_caller]
fn assert_says(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in {text:?}");
}

/// The file with MSRP's table, as it would be written to `output`.
#[track_caller]
fn assigned(source: &Source, output: &str) -> String {
    let file = source.reading(&ReadOptions::default()).unwrap();
    let assigned = file.system.describe(&SpinTable::msrp(&file.system));
    let format = source.output_format(Path::new(output)).unwrap();
    source.rewrite(&file, &assigned, format).unwrap()
}

/// The error names the file, `line` and `cause`.
#[track_caller]
fn assert_refused(name: &str, text: &str, line: usize, cause: &str) {
    let message = refusal(name, text).to_string();
    assert!(message.starts_with(&format!("{name}:{line}:")), "{message}");
    assert!(message.contains(cause), "{message}");
}

/// `text` with its first `from` changed to `to`.
#[track_caller]
fn changed(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "the sample has no {from:?}");
    text.replacen(from, to, 1)
}

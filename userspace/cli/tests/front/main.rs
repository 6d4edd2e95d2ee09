//! `analyze`, `assign` and `generate`, and what all commands share, run as a user runs them.

mod analyze;
mod assign;
mod batches;
mod examples;
mod generate;
mod help;
mod partial;
mod pipelines;
mod reading;
mod simulate;
mod streams;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// A scratch folder that holds a copy of the examples.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for example in fs::read_dir(repository().join("examples")).unwrap() {
            let example = example.unwrap();
            if example.path().is_file() {
                fs::copy(example.path(), folder.0.path().join(example.file_name())).unwrap();
            }
        }
        folder
    }

    fn with(self, name: &str, text: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), text).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_frap"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.0);
        command.env_remove("CLICOLOR_FORCE");
        command
    }

    /// Runs frap with `arguments`, which must end with `status`.
    #[track_caller]
    fn frap(&self, arguments: &str, status: i32) -> Ran {
        Ran::of(&mut self.command(arguments), status)
    }
}

struct Ran {
    stdout: String,
    stderr: String,
}

impl Ran {
    #[track_caller]
    fn of(command: &mut Command, status: i32) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(
            output.status.code(),
            Some(status),
            "{command:?}\n{stdout}{stderr}"
        );
        Self { stdout, stderr }
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    fn json_lines(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

/// The value of `key` for each task.
fn column(result: &Value, key: &str) -> Vec<Value> {
    result["tasks"]
        .as_array()
        .unwrap()
        .iter()
        .map(|task| task[key].clone())
        .collect()
}

#[track_caller]
fn task<'a>(result: &'a Value, name: &str) -> &'a Value {
    let tasks = result["tasks"].as_array().unwrap();
    tasks
        .iter()
        .find(|task| task["name"] == name)
        .expect("the task is listed")
}

const MS: u64 = 1_000_000;

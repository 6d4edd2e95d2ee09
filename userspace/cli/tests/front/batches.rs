//! Batches: they are streamed, their notes are counted, and one of a single system is that system.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::thread;

use crate::Folder;

const SYSTEM: &str = r#"{"tasks":[{"name":"a","wcet":"1ms","period":"3 Hz"}]}"#;

#[test]
fn a_batch_of_one_system_is_that_system() {
    let folder = Folder::new().with("s.jsonl", SYSTEM).with("s.json", SYSTEM);
    for command in ["analyze", "analyze --json", "assign", "simulate"] {
        let [batch, single] =
            ["s.jsonl", "s.json"].map(|file| folder.frap(&format!("{command} {file}"), 0));
        assert_eq!(batch.stdout, single.stdout);
    }
    folder.frap("analyze s.jsonl --report s.html", 0);
}

#[test]
fn each_kind_of_note_is_shown_once_and_then_counted() {
    let folder = Folder::new().with("s.jsonl", format!("{SYSTEM}\n").repeat(4));
    let notes = folder.frap("analyze s.jsonl", 0).stderr;
    let [first, rest] = notes.lines().collect::<Vec<_>>()[..] else {
        panic!("two notes: {notes}")
    };
    assert!(first.starts_with("note: s.jsonl:1: rounded"), "{first}");
    assert!(
        rest.ends_with("rounded times goes for 3 later systems too"),
        "{rest}"
    );
}

#[test]
fn answers_come_while_the_batch_is_still_being_written() {
    const SYSTEMS: usize = 400;
    let folder = Folder::new();
    let mut command = folder.command("assign - -o out.jsonl");
    let piped = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut frap = piped.spawn().unwrap();
    let (mut input, output) = (frap.stdin.take().unwrap(), frap.stdout.take().unwrap());
    let batch = format!("{SYSTEM:8000}\n").repeat(SYSTEMS);
    let writer = thread::spawn(move || input.write_all(batch.as_bytes()).map(|()| input));
    let mut answers = BufReader::new(output).lines().map(Result::unwrap);
    // The input is still open here, so a command that waited for its end would never answer.
    assert_eq!(
        answers.next().unwrap(),
        "line 1: schedulable, with no kernel cost"
    );
    drop(writer.join().unwrap().unwrap());
    assert_eq!(
        answers.last().unwrap(),
        format!("line {SYSTEMS}: schedulable, with no kernel cost")
    );
    assert!(frap.wait().unwrap().success());
    assert_eq!(folder.read("out.jsonl").lines().count(), SYSTEMS);
}

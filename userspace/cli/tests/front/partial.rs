//! A file that holds only a part of its program is never called schedulable.

use serde_json::json;

use crate::Folder;

const TASKS: &str = "tasks = [{ name = 'logger', wcet = '1ms', period = '20ms' }]\n[posix]\n";

#[test]
fn every_command_says_what_the_file_leaves_out() {
    for (table, doubt) in [
        (
            "omitted = ['logger uses a spin lock']",
            "logger uses a spin lock",
        ),
        (
            "threads = [{ thread = 'robot thread 1' }]",
            "robot thread 1 is real-time",
        ),
        ("language = 'Rust'", "program has code in Rust"),
    ] {
        let folder = Folder::new().with("part.toml", format!("{TASKS}{table}"));
        for command in [
            "analyze part.toml --report out.html",
            "assign part.toml -o assigned.json",
            "assign assigned.json --place -o placed.toml",
            "simulate placed.toml",
        ] {
            let text = folder.frap(command, 1).stdout;
            assert!(
                text.contains("Inconclusive") && text.contains(doubt),
                "{text}"
            );
            assert!(!text.contains("Schedulable"), "{text}");
            let json = folder.frap(&format!("{command} --json"), 1).json();
            assert!(
                json["doubts"][0].as_str().unwrap().contains(doubt),
                "{json}"
            );
        }
        let assigned = folder.frap("assign part.toml --json", 1).json();
        assert_eq!(
            json!([assigned["verdict"], assigned["schedulable"]]),
            json!(["undecided", false])
        );
        let line = format!("{}\n", assigned["system"]);
        let folder = folder.with("batch.jsonl", line.repeat(2));
        for command in ["analyze", "assign", "simulate"] {
            folder.frap(&format!("{command} batch.jsonl"), 1);
        }
        let page = folder.read("out.html");
        assert!(page.contains("Inconclusive") && page.contains(doubt));
    }
}

#[test]
fn the_users_word_settles_the_locks_of_a_language_and_nothing_else() {
    let table = "language = 'Rust'\nlanguage_locks_unshared = true\n";
    let folder = Folder::new()
        .with("whole.toml", format!("{TASKS}{table}"))
        .with(
            "part.toml",
            format!("{TASKS}{table}omitted = ['it sleeps']"),
        );
    folder.frap("assign whole.toml -o whole.json", 0);
    folder.frap("analyze whole.json", 0);
    folder.frap("analyze part.toml", 1);
}

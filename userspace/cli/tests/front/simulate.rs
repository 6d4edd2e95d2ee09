//! `frap simulate`, and the files that it writes.

use serde_json::{Value, json};

use crate::{Folder, MS, column, task};

#[test]
fn the_papers_example_stays_within_its_bounds() {
    let result = Folder::new()
        .frap("simulate paper-example.toml --json", 0)
        .json();
    assert_eq!(result["violations"], json!([]));
    assert!(result["cancellations"].as_u64().unwrap() > 0);
    assert_eq!(column(&result, "deadline_misses"), [0; 6]);
    assert_eq!(task(&result, "t2")["bound_ns"], 127 * MS);
    // The adversary brings the top task all the way to its bound.
    let top = task(&result, "t4");
    assert_eq!([&top["max_response_ns"], &top["bound_ns"]], [31 * MS; 2]);
}

#[test]
fn periodic_releases_last_for_the_duration() {
    let arguments = "simulate paper-example.toml --releases periodic --duration 2s --json";
    assert_eq!(
        column(&Folder::new().frap(arguments, 0).json(), "jobs"),
        [2, 3, 20, 4, 2, 2]
    );
}

#[test]
fn the_table_shows_misses_where_a_protocol_fails() {
    let folder = Folder::new();
    let passed = folder.frap("simulate flexible-spinning.toml", 0).stdout;
    assert!(passed.contains("Passed: schedulable under frap. In "));
    assert!(passed.contains("no rule was broken and no deadline was missed"));
    for protocol in ["msrp", "pwlp"] {
        let arguments = format!("simulate flexible-spinning.toml --protocol {protocol}");
        let failed = folder.frap(&arguments, 1).stdout;
        assert!(
            failed
                .lines()
                .any(|line| line.contains(" none ") && line.ends_with("missed"))
        );
        assert!(failed.contains(&format!("Failed: not schedulable under {protocol}. In ")));
        assert!(failed.contains("no rule was broken"));
    }
}

#[test]
fn writes_a_report_and_a_trace() {
    let folder = Folder::new();
    let arguments =
        "simulate paper-example.toml --protocol mrsp --json --report r.html --trace t.json";
    assert!(
        folder.frap(arguments, 0).json()["migrations"]
            .as_u64()
            .unwrap()
            > 0
    );
    assert!(
        folder
            .read("r.html")
            .contains("<h1>Simulation of paper-example.toml</h1>")
    );
    let trace: Value = serde_json::from_str(&folder.read("t.json")).unwrap();
    assert!(trace["traceEvents"].as_array().unwrap().len() > 1000);
}

#[test]
fn a_file_that_cannot_be_written_does_not_lose_the_result() {
    let folder = Folder::new();
    for (options, cause) in [
        ("--report missing/r.html", "cannot write missing/r.html"),
        ("--report same --trace same", "both name same"),
    ] {
        let ran = folder.frap(&format!("simulate paper-example.toml {options}"), 2);
        assert!(
            ran.stdout.contains("Passed") && ran.stderr.contains(cause),
            "{}",
            ran.stderr
        );
    }
}

#[test]
fn a_batch_gets_a_line_for_each_system_and_no_report() {
    let system =
        |wcet| json!({"time_unit": "ms", "tasks": [{"name": "a", "wcet": wcet, "period": 5}]});
    let folder = Folder::new().with("two.jsonl", format!("{}\n{}\n", system(1), system(6)));
    let results = folder.frap("simulate two.jsonl --json", 1).json_lines();
    let bounds: Vec<_> = results
        .iter()
        .map(|result| task(result, "a")["bound_ns"].clone())
        .collect();
    assert_eq!(bounds, [json!(MS), Value::Null]);
    assert!(
        folder
            .frap("simulate two.jsonl --trace t.json", 2)
            .stderr
            .contains("batch")
    );
}

#[test]
fn says_when_it_was_cut_short() {
    let folder = Folder::new();
    let cut = folder.frap(
        "simulate paper-example.toml --duration 1000s --max-events 3000",
        0,
    );
    assert!(cut.stderr.contains("cut short"));
    assert_eq!(folder.frap("simulate paper-example.toml", 0).stderr, "");
}

#[test]
fn a_system_with_every_feature_reaches_its_bounds() {
    let folder = Folder::new().with("s.toml", crate::analyze::WIDE);
    let result = folder
        .frap("simulate s.toml --json --report r.html", 0)
        .json();
    for name in ["encode", "store", "left"] {
        let task = crate::task(&result, name);
        assert_eq!(task["max_response_ns"], task["bound_ns"], "{name}");
    }
}

//! Programs whose jobs other jobs or events release, that sleep, or that only try a lock.

use crate::support::*;
use serde_json::{Value, json};

/// A folder with the program, and a file that gives its two tasks these further keys.
fn stages(first: &str, second: &str) -> Folder {
    let folder = Folder::new();
    folder.compile("userspace/cli/tests/kernel/c/stages.cpp");
    write(&folder, first, second);
    folder
}

fn write(folder: &Folder, first: &str, second: &str) {
    let file = format!(
        "time_unit = 'us'
        processors = 2
        resources = [{{ name = 'state', length = 20 }}]
        chains = [{{ name = 'both', tasks = ['first', 'second'], from_release = true }}]
        tasks = [
          {{ name = 'first', wcet = 200, period = 10000, {first} }},
          {{ name = 'second', wcet = 200, after = 'first', {second} }},
        ]"
    );
    folder.write("system.toml", file);
}

const TRIES: &str = "cpu = 1, requests = [{ resource = 'state', try = true }]";

#[track_caller]
fn run(folder: &Folder, deed: &str, status: i32) -> Value {
    folder.json(&format!("run system.toml --vm -- ./stages {deed}"), status)
}

fn overruns(run: &Value) -> Vec<Value> {
    let all = run["overruns"].as_array().unwrap().iter();
    let mut found: Vec<_> = all
        .map(|it| json!([it["task"], it["kind"], it["declared"]]))
        .collect();
    found.dedup();
    found
}

#[test]
fn no_release_is_lost_wherever_the_successor_is_and_however_late() {
    let folder = stages("cpu = 0", TRIES);
    let mut script = String::new();
    for (index, place) in [
        "cpu = 1, priority = 1",
        "cpu = 0, priority = 1",
        "cpu = 0, priority = 3",
    ]
    .iter()
    .enumerate()
    {
        write(
            &folder,
            "cpu = 0, priority = 2",
            &format!("{place}, requests = [{{ resource = 'state' }}]"),
        );
        folder.write(&format!("{index}.toml"), folder.read("system.toml"));
        script += &format!("frap load {index}.toml -- ./stages late\n");
    }
    script += "frap load 0.toml -- ./stages cancel";
    let output = folder.script("--lockstep --cpus 2", &script);
    assert_eq!(
        output.matches("made 60, taken 60, cleaned 0").count(),
        3,
        "{output}"
    );
    assert!(output.contains("made 60, taken 0, cleaned 1"), "{output}");
}

#[test]
fn a_late_successor_is_blamed_and_its_backlog_keeps_its_dates() {
    let folder = stages(
        "cpu = 0",
        &format!("{TRIES}, suspension = 600, suspensions = 2"),
    );
    let run = run(&folder, "late", 1);
    assert_eq!(
        overruns(&run),
        [json!(["second", "wcet", 200_000])],
        "{run}"
    );
    let second = &tasks(&run)[1];
    assert_eq!(
        json!([second["jobs"], second["deadline_misses"]]),
        json!([60, 10]),
        "{run}"
    );
    assert_eq!(
        run["chains"][0]["max_latency_ns"],
        second["max_response_ns"]
    );
    assert!(
        run["violations"]
            .as_array()
            .unwrap()
            .iter()
            .all(|it| it["after_overrun"] == true),
        "{run}"
    );
}

#[test]
fn bursts_of_messages_are_measured_and_held_to_the_file() {
    let folder = stages("cpu = 0, burst = 2", TRIES);
    assert_eq!(
        overruns(&run(&folder, "bursts", 1)),
        [json!(["first", "period", 10_000_000])]
    );
    write(&folder, "cpu = 0", TRIES);
    let measured = folder.json(
        "measure system.toml --vm -o system.toml -- ./stages bursts",
        0,
    );
    assert_eq!(tasks(&measured)[0]["burst"], 3, "{measured}");
    let run = run(&folder, "bursts", 0);
    assert!(assert_within_bounds(&run) > 0.4, "{run}");
    // The start-up has none, and the last is under way when `first` leaves.
    assert_eq!(run["chains"][0]["paths"], 58, "{run}");
}

#[test]
fn sleeps_are_measured_and_held_to_the_file() {
    let folder = stages("cpu = 0", TRIES);
    let measure = |deed: &str, status| {
        folder.json(
            &format!("measure system.toml --vm -o out.toml -- ./stages {deed}"),
            status,
        )
    };
    let waits = measure("futex", 1);
    assert!(
        waits["doubts"].to_string().contains("for another thread"),
        "{waits}"
    );
    let measured = measure("sleeps", 0);
    let second = &tasks(&measured)[1];
    assert!(
        (600_000..700_000).contains(&number(&second["suspension_ns"]))
            && second["suspensions"] == 2,
        "{second}"
    );
    assert_within_bounds(&folder.json("run out.toml --vm -- ./stages sleeps", 0));
    for (keys, kind, declared) in [
        ("suspension = 600", "suspensions", 1),
        ("suspension = 100, suspensions = 2", "suspension", 100_000),
    ] {
        write(&folder, "cpu = 0", &format!("{TRIES}, {keys}"));
        assert_eq!(
            overruns(&run(&folder, "sleeps", 1)),
            [json!(["second", kind, declared])]
        );
    }
}

#[test]
fn a_call_that_the_file_rules_out_fails_the_run() {
    let folder = stages("cpu = 0", TRIES);
    for (deed, call) in [("waits", "wait for state"), ("ends", "end a job")] {
        let run = run(&folder, deed, 1);
        assert!(
            run["faults"]
                .to_string()
                .contains(&format!("second was refused a call to {call}")),
            "{run}"
        );
    }
}

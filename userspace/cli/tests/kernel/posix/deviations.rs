//! Programs that frap cannot reach, that have changed, or that do more than their file says.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::support::*;

#[track_caller]
fn measure(folder: &Folder, deviation: &str, status: i32) -> Value {
    folder.json(
        &format!("measure --posix --vm --cpus 2 -o system.toml -- ./pair {deviation}"),
        status,
    )
}

#[track_caller]
fn run(folder: &Folder, deviation: &str, status: i32) -> Value {
    folder.json(
        &format!("run system.toml --vm --posix -- ./pair {deviation}"),
        status,
    )
}

#[track_caller]
fn assert_mentions(list: &Value, text: &str) {
    assert!(list.to_string().contains(text), "{list} lacks {text:?}");
}

/// The refusal, with the lines that the terminal wrapped joined again.
#[track_caller]
fn refusal(folder: &Folder, command: &str) -> String {
    let [_, error] = folder.frap(command.split(' '), 2);
    Vec::from_iter(error.split_whitespace().filter(|&word| word != "│")).join(" ")
}

#[test]
fn what_was_not_measured_is_named_and_never_passes() {
    let folder = Folder::with_program("pair.c");
    let measured = measure(&folder, "none", 0);
    assert_eq!(tasks(&measured).len(), 2);
    assert!(
        number(&tasks(&measured)[0]["wcet_ns"]) < 500_000,
        "{measured}"
    );
    assert_eq!(run(&folder, "none", 0)["requests"], 60);
    for (deviation, doubt) in [
        (
            "thread",
            "pair thread 3 is real-time, but system.toml does not list it",
        ),
        (
            "mutex",
            "a job shares a mutex that system.toml does not list",
        ),
        (
            "visitor",
            "pair thread 3 took state, but system.toml has no task for that thread",
        ),
    ] {
        assert_mentions(&run(&folder, deviation, 1)["doubts"], doubt);
    }
    // The job after the long one is late, and does not sleep at all.
    let overruns = &run(&folder, "overruns", 1)["overruns"];
    let [overrun] = &overruns.as_array().unwrap()[..] else {
        panic!("{overruns}")
    };
    assert_eq!(
        (&overrun["task"], &overrun["kind"]),
        (&json!("writer"), &json!("wcet"))
    );
    assert_mentions(&run(&folder, "holds_asleep", 1)["overruns"], "suspension");
}

#[test]
fn nesting_timeouts_visitors_and_processes_are_measured_and_pass() {
    let folder = Folder::with_program("pair.c");
    for (deviation, in_file, requests) in [
        ("nested", "nested = [{ resource = \"inner\"", 90),
        ("timeout", "resource = \"state\"", 60),
        ("visitor", "background = true", 61),
        ("processes", "resource = \"mutex-1\"", 60),
    ] {
        measure(&folder, deviation, 0);
        let file = folder.read("system.toml");
        assert!(file.contains(in_file), "{file}");
        let run = run(&folder, deviation, 0);
        assert_eq!(
            (&run["requests"], &run["cancellations"]),
            (&json!(requests), &json!(0)),
            "{deviation}"
        );
    }
}

#[test]
fn what_does_not_fit_the_model_is_listed_with_the_reason() {
    let folder = Folder::with_program("pair.c");
    assert_mentions(
        &measure(&folder, "events", 1)["doubts"],
        "third (pair thread 3) is real-time, but has no bound: it waited too few times",
    );
    assert_eq!(run(&folder, "events", 1)["verdict"], "inconclusive");
    assert_mentions(
        &measure(&folder, "holds_asleep", 1)["doubts"],
        "writer sleeps while it holds state",
    );
    let nothing = folder.json("measure --posix --vm --cpus 1 -o none.toml -- sleep 0.1", 1);
    assert_mentions(&nothing["doubts"], "no thread of the program ran under");
    assert!(!folder.0.path().join("none.toml").exists());
}

#[test]
fn a_changed_program_is_refused_until_its_file_is_measured_again() {
    let folder = Folder::with_program("pair.c");
    measure(&folder, "none", 0);
    let file = folder.read("system.toml").replace(
        "period = \"5ms\"",
        "period = \"5ms\" # 200 Hz\ndeadline = \"4ms\"",
    );
    folder.write("system.toml", file);
    std::fs::copy(
        folder.0.path().join("pair"),
        folder.0.path().join("renamed"),
    )
    .unwrap();
    folder.compile_plain(&format!("{}/pair.c", super::SOURCES), "-O1");

    for command in ["run system.toml --vm", "load system.toml"] {
        let error = refusal(&folder, &format!("{command} --posix -- ./pair none"));
        assert!(error.contains("./pair has changed since"), "{error}");
    }
    let [_, error] = folder.frap(
        "run system.toml --vm --posix -- env ./pair none".split(' '),
        1,
    );
    assert!(
        error.contains("pair has changed since system.toml was measured"),
        "{error}"
    );
    folder.json("run system.toml --vm --posix -- ./renamed none", 0);

    folder.json(
        "measure system.toml --posix --vm -o system.toml -- ./pair visitor",
        0,
    );
    let file = folder.read("system.toml");
    assert_eq!(
        file.matches("# 200 Hz\ndeadline = \"4ms\"").count(),
        2,
        "{file}"
    );
    assert_eq!(tasks(&run(&folder, "visitor", 0)).len(), 3);
}

#[test]
fn a_program_that_takes_no_library_is_refused() {
    let folder = Folder::with_program("pair.c");
    let commands = [
        "measure -o out.toml",
        "run paper-example.toml --vm",
        "load paper-example.toml",
    ];
    let expect = |cause: &str| {
        for command in commands {
            let error = refusal(&folder, &format!("{command} --posix -- ./pair none"));
            assert!(error.contains(cause), "{error}");
        }
    };
    let error = refusal(
        &folder,
        "run paper-example.toml --vm --posix -- ./pair none",
    );
    assert!(error.contains("does not say which mutex"), "{error}");
    std::fs::set_permissions(
        folder.0.path().join("pair"),
        PermissionsExt::from_mode(0o4755),
    )
    .unwrap();
    expect("is set-uid or set-gid");
    folder.compile_plain(&format!("{}/pair.c", super::SOURCES), "-static");
    expect("is statically linked");

    let hidden = folder.json(
        "measure --posix --vm --cpus 2 -o out.toml -- env ./pair none",
        1,
    );
    assert_mentions(&hidden["doubts"], "statically linked or set-uid");
}

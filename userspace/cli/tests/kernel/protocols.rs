//! The same system, and the same program, under each protocol.

use crate::support::*;
use serde_json::{Value, json};

fn column(runs: &Value, key: &str) -> Value {
    let runs = runs.as_array().unwrap().iter();
    runs.map(|run| run[key].clone()).collect()
}

#[test]
fn compare_shows_the_five_protocols_side_by_side() {
    let folder = Folder::new();
    let command = "run flexible-spinning.toml --vm --compare --duration 300ms --report out.html";
    let [out, _] = folder.frap(command.split(' '), 1);
    let line = |start: &str| out.lines().find(|it| it.starts_with(start)).expect(&out);
    let headings = Vec::from_iter(line("task").split_whitespace());
    assert_eq!(
        headings,
        ["task", "deadline", "frap", "msrp", "pwlp", "mrsp", "hybrid"]
    );
    assert_eq!(line("brake").matches(" / ").count(), 5, "{out}");
    assert!(line("brake").contains('!'), "{out}");
    let page = folder.read("out.html");
    for text in [&out, &page] {
        assert!(text.contains(" schedulable under frap."), "{text}");
        assert!(text.contains("not schedulable under msrp."), "{text}");
    }
    let rows = page.matches(">hybrid</td>").count();
    assert_eq!(rows, out.lines().filter(|it| it.contains(" / ")).count());
}

#[test]
fn compare_names_the_protocols_that_cannot_take_the_system() {
    let folder = Folder::new();
    let file = "time_unit = 'ms'\ntasks = [{ name = 'a', wcet = 1, period = 10, jitter = 1 }]";
    folder.write("jitter.toml", file);
    let result = folder.json("run jitter.toml --vm --compare --duration 50ms", 0);
    assert_eq!(result["verdict"], "passed");
    assert_eq!(
        column(&result["runs"], "protocol"),
        json!(["frap", "msrp", "pwlp"])
    );
    assert_eq!(
        column(&result["refused"], "protocol"),
        json!(["mrsp", "hybrid"])
    );
    assert!(
        result["refused"][0]["reason"]
            .to_string()
            .contains("jitter")
    );
    for other in ["--protocol=msrp", "--trace=out.json"] {
        let [_, complaint] = folder.frap(["run", "jitter.toml", "--compare", other], 2);
        assert!(complaint.contains("cannot be used with"), "{complaint}");
    }
}

#[test]
fn one_program_keeps_its_bounds_under_mrsp_and_hybrid() {
    let folder = Folder::new();
    folder.compile("userspace/cli/tests/kernel/c/helped.c");
    folder.write(
        "system.toml",
        "time_unit = 'us'
        resources = [{ name = 'shared', length = 2200 }]
        tasks = [
          { name = 'first', cpu = 0, wcet = 200, period = 20000, requests = [{ resource = 'shared' }] },
          { name = 'second', cpu = 1, wcet = 200, period = 20000, offset = 300, requests = [{ resource = 'shared' }] },
          { name = 'early', cpu = 0, wcet = 700, period = 10000, offset = 600 },
          { name = 'late', cpu = 1, wcet = 700, period = 10000, offset = 1500 },
        ]",
    );
    for (protocol, moves) in [("mrsp", true), ("hybrid", false)] {
        let options = format!("--protocol {protocol} --duration 200ms");
        let run = folder.json(&format!("run system.toml --vm {options} -- ./helped"), 0);
        assert_within_bounds(&run);
        let mishaps = if moves {
            "migrations"
        } else {
            "preempted_waiters"
        };
        assert!(number(&run[mishaps]) >= 5, "{run}");
        assert_eq!(run["cancellations"], 0);
    }
}

#[test]
fn the_global_table_keeps_its_protocol() {
    let script = "for protocol in mrsp hybrid frap; do
        frap load paper-example.toml --protocol $protocol >/dev/null || test $? = 1
        frap load --show --json
    done";
    let tables = Value::from(json_lines(&Folder::new().script("--cpus 3", script)));
    assert_eq!(
        column(&tables, "table_protocol"),
        json!(["mrsp", "hybrid", null])
    );
}

/// Lockstep ends a CPU's turn anywhere in the kernel, so an unlock can fall between another CPU's
/// pick and its switch.
#[test]
fn an_unlock_may_come_while_the_next_waiter_is_being_preempted() {
    let folder = Folder::new();
    folder.write(
        "system.toml",
        "time_unit = 'us'
        resources = [{ name = 'a', length = 15 }]
        tasks = [
          { name = 'user0', cpu = 0, wcet = 10, period = 20000, requests = [{ resource = 'a', count = 200 }] },
          { name = 'user1', cpu = 1, wcet = 10, period = 20000, requests = [{ resource = 'a', count = 200 }] },
          { name = 'preempts0', cpu = 0, wcet = 20, period = 137 },
          { name = 'preempts1', cpu = 1, wcet = 20, period = 151 },
        ]",
    );
    for protocol in ["pwlp", "mrsp", "hybrid"] {
        // The allowance leaves no task a bound, so only the protocol's rules are checked.
        let options = "--lockstep --duration 600ms --allowance 100us --tolerance 200us";
        let run = folder.json(
            &format!("run system.toml --vm {options} --protocol {protocol}"),
            1,
        );
        assert_eq!(run["violations"], json!([]), "{run}");
        let mishaps = number(&run["preempted_waiters"]) + number(&run["cancellations"]);
        assert!(mishaps > 200, "{run}");
    }
}

/// A holder's own CPU asks for it back when it falls idle. With sections about as long as the shelter
/// after a move, that request often arrives just as the holder unlocks and sets out for home.
#[test]
fn a_helped_holder_goes_home_though_it_is_called_there_as_it_unlocks() {
    let folder = Folder::new();
    folder.write(
        "system.toml",
        "time_unit = 'us'
        resources = [{ name = 'a', length = 55 }]
        tasks = [
          { name = 'user0', cpu = 0, wcet = 10, period = 20000, requests = [{ resource = 'a', count = 200 }] },
          { name = 'user1', cpu = 1, wcet = 10, period = 20000, requests = [{ resource = 'a', count = 200 }] },
          { name = 'preempts0', cpu = 0, wcet = 8, period = 59 },
          { name = 'preempts1', cpu = 1, wcet = 8, period = 173 },
        ]",
    );
    let options = "--lockstep --duration 500ms --allowance 100us --tolerance 200us";
    let run = folder.json(
        &format!("run system.toml --vm {options} --protocol mrsp"),
        1,
    );
    assert_eq!(run["violations"], json!([]), "{run}");
    assert!(number(&run["migrations"]) > 200, "{run}");
}
